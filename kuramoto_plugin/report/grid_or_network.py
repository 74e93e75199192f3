"""What a plot is about: a grid, or a plain network with its natural frequencies."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.graph import Graph
from kuramoto_plugin.core.network import Network
from kuramoto_plugin.core.wording import Vocabulary
from kuramoto_plugin.grid.model import KuramotoModel
from kuramoto_plugin.grid.screening import Grid
from kuramoto_plugin.grid.settings import Settings, Slack
from kuramoto_plugin.host.case_input import CaseLike, open_grid


@dataclass(frozen=True)
class Oscillators:
    """A plain network, with the attributes that plots read from a grid's model."""

    graph: Graph
    omega: Floats
    words: Vocabulary


def check_subject(
    subject: CaseLike | Network, omega: ArrayLike | None, slack: Slack
) -> Grid | Oscillators:
    if isinstance(subject, Network) == (omega is None):
        raise InputError("omega goes with a Network, and only with one")
    if isinstance(subject, Network):
        return Oscillators(subject._graph, subject._balanced(omega), subject._words)  # type: ignore[arg-type]
    return open_grid(subject, Settings(slack))


def model_of(subject: Grid | Oscillators) -> KuramotoModel | Oscillators:
    return subject.solution.model if isinstance(subject, Grid) else subject
