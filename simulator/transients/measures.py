"""What a run shows, measured alike for one run and for a batch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kuramoto_plugin.core.arrays import Floats, Indices

TURN = 2 * math.pi
SAMPLE_INTERVAL = 0.1
"""Speeds are sampled so often after the clearing, to find the damping."""

# The first swing is left out of the fit: limits and large angles make it unlike the later ones.
_SKIPPED_SAMPLES, _LEAST_SAMPLES, _MOST_SAMPLES = 10, 18, 100
_MOST_SHIFTS, _MOST_MODES = 24, 12
_SWINGS_HZ = (0.1, 3.0)
_LEAST_SWING = 1e-7
# Energies, as fractions of the motion's: of what is noise, and of a swing that counts.
_NOISE, _LEAST_SHARE = 1e-6, 0.02


class Ending(IntEnum):
    STABLE = 0
    SLIPPED = 1
    SPREAD = 2
    FAILED = 3
    NO_MACHINE = 4


@dataclass(frozen=True)
class Horizon:
    """How long a run lasts, and the spread at which it is lost."""

    t_end: float
    max_spread: float

    def sample_count(self, clearing: float) -> int:
        whole = math.floor((self.t_end - clearing) / SAMPLE_INTERVAL + 1e-6)
        return min(max(whole, 0), _MOST_SAMPLES)


class Samples(NamedTuple):
    speeds: Floats
    """By sample after the clearing, and by machine."""
    islands: Indices


class Findings(NamedTuple):
    ending: Ending
    end_time: float
    peak_spread: float
    lowest_speed: float
    """Of any island's centre of inertia, as a deviation in per unit."""
    slipping: tuple[int, ...]
    """Machines."""
    samples: Samples | None
    """Of a stable run."""


def crest(library: Any, before: Any, rate_before: Any, now: Any, rate: Any, step: Any) -> Any:
    """The greatest value within a step: on a parabola, if a rise turned to a fall."""
    turned = (rate_before > 0.0) & (rate < 0.0)
    slowing = library.where(turned, rate_before - rate, 1.0)
    # Halfway between what either end predicts, which cancels the error of third order.
    top = (before + now + (rate_before * rate_before + rate * rate) * step / slowing * 0.5) * 0.5
    return library.where(turned, library.maximum(now, top), now)


def slipping(
    ending: Ending, motions: Floats, inertias: Floats, islands: Indices
) -> tuple[int, ...]:
    """The lighter side of the widest gap between the motions of one island's rotors."""
    if ending not in (Ending.SLIPPED, Ending.SPREAD) or islands.max() < 0:
        return ()
    parts = (np.flatnonzero(islands == island) for island in range(islands.max() + 1))
    members = max(parts, key=lambda part: np.ptp(motions[part]))
    if not np.ptp(motions[members]):
        return ()
    members = members[np.argsort(motions[members])]
    sides = np.split(members, [np.diff(motions[members]).argmax() + 1])
    return tuple(sorted(min(sides[::-1], key=lambda side: inertias[side].sum()).tolist()))


def damping_ratios(runs: Sequence[Findings], inertias: Floats) -> Floats:
    """For each run, that of its dominant swing, or NaN if it shows none or is not stable."""
    ratios, by_length = np.full(len(runs), np.nan), dict[int, dict[int, Samples]]()
    for place, run in enumerate(runs):
        if run.samples and len(run.samples.speeds) >= _SKIPPED_SAMPLES + _LEAST_SAMPLES:
            by_length.setdefault(len(run.samples.speeds), {})[place] = run.samples
    for group in by_length.values():
        speeds, islands = map(np.array, zip(*group.values(), strict=True))
        swings = _against_the_centre(speeds[:, _SKIPPED_SAMPLES:], inertias, islands)
        ratios[list(group)] = _dominant_damping(swings @ swings.transpose(0, 2, 1))
    return ratios


def _dominant_damping(products: Floats) -> Floats:
    """Of the swing with the most kinetic energy in the last three quarters of the samples.

    The modes come from the matrix pencil of all machines' speeds (Hua and Sarkar, 1990), which
    needs only the ``products`` of each run's samples with each other.
    """
    count, poles = products.shape[1], _poles(products)
    energies = _energies(products, poles, count // 4)
    total = np.trace(products[:, count // 4 :, count // 4 :], axis1=1, axis2=2)[:, np.newaxis]
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.log(poles) / SAMPLE_INTERVAL
        ratios = -rates.real / np.abs(rates)
    hertz, lowest = rates.imag / TURN, max(_SWINGS_HZ[0], 0.75 / (count * SAMPLE_INTERVAL))
    shown = (hertz > lowest) & (hertz < _SWINGS_HZ[1]) & (2 * energies > _LEAST_SHARE * total)
    shown &= total > count * _LEAST_SWING**2
    dominant = np.where(shown, energies, -1.0).argmax(axis=1)
    return np.where(shown.any(axis=1), ratios[np.arange(len(ratios)), dominant], np.nan)


def _against_the_centre(speeds: Floats, inertias: Floats, islands: Indices) -> Floats:
    """Speeds less their island's, scaled so that their squares are kinetic energies."""
    swings = np.zeros(speeds.shape)
    for island in range(islands.max() + 1):
        weights = (islands == island) * (inertias / inertias.min())
        shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1.0)
        centre = speeds @ shares[:, :, np.newaxis]
        swings += (speeds - centre) * np.sqrt(weights)[:, np.newaxis]
    return swings


def _poles(products: Floats) -> Any:
    """The factors by which the modes change from sample to sample. Spare ones are 0."""
    count = products.shape[1]
    size = min(count // 2, _MOST_SHIFTS)
    shifted = sum(products[:, k : k + size, k : k + size] for k in range(count - size + 1))
    values, vectors = np.linalg.eigh(shifted)
    order = min(_MOST_MODES, size - 2)
    basis = vectors[:, :, -order:] * (values[:, -order:] > _NOISE * values[:, -1:])[:, np.newaxis]
    earlier, later = basis[:, :-1].transpose(0, 2, 1), basis[:, 1:]
    normal = earlier @ basis[:, :-1] + 1e-12 * np.eye(order)
    return np.linalg.eigvals(np.linalg.solve(normal, earlier @ later)).astype(np.complex128)


def _energies(products: Floats, poles: Any, first: int) -> Floats:
    """Of each mode, summed over the samples from ``first`` on, by least squares.

    A little ridge keeps two modes that are nearly alike from cancelling with vast amplitudes.
    """
    shapes = np.ones((*poles.shape, products.shape[1]), dtype=np.complex128)
    shapes[:, :, 1:] = (poles / np.maximum(np.abs(poles) / 2, 1.0))[:, :, np.newaxis]
    shapes = shapes.cumprod(axis=2)
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True)
    normal = shapes.conj() @ shapes.transpose(0, 2, 1) + 1e-3 * np.eye(poles.shape[1])
    fits = np.linalg.inv(normal) @ shapes.conj()
    whole = sum(
        ((part @ products) * part).sum(axis=2) for part in (fits.real.copy(), fits.imag.copy())
    )
    return whole * np.linalg.norm(shapes[:, :, first:], axis=2) ** 2
