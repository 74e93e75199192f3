"""What controls add to PYPOWER's equations: loads that vary, and voltages held from afar."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, Mask, sums


class VaryingLoads(NamedTuple):
    """What each bus draws beyond its schedule, as a polynomial in its voltage's magnitude."""

    constants: Complexes
    currents: Complexes
    admittances: Complexes

    @classmethod
    def around(
        cls, voltages: Floats, currents: Complexes, admittances: Complexes
    ) -> "VaryingLoads":
        """The loads that draw just their schedule at these ``voltages``."""
        return cls(-voltages * (currents + voltages * admittances), currents, admittances)

    @classmethod
    def of_shunts(cls, susceptances: Floats) -> "VaryingLoads":
        nothing = np.zeros(len(susceptances), dtype=np.complex128)
        return cls(nothing, nothing, nothing - 1j * susceptances)

    def plus(self, other: "VaryingLoads", times: float = 1.0) -> "VaryingLoads":
        return VaryingLoads(*(a + times * b for a, b in zip(self, other, strict=True)))

    def at(self, magnitudes: Floats) -> Complexes:
        return self.constants + magnitudes * (self.currents + magnitudes * self.admittances)

    def slopes(self, magnitudes: Floats) -> Complexes:
        """The derivative by the logarithm of the magnitude."""
        return magnitudes * (self.currents + 2 * magnitudes * self.admittances)


class Sharing(NamedTuple):
    """The equations of the groups, which take the place of their members' reactive balance.

    A group's leader holds the voltage of its target, and each follower keeps in step with it.
    """

    leaders: Indices
    targets: Indices
    """For each leader."""
    followers: Indices
    followed: Indices
    """For each follower, its leader."""
    ratios: Floats
    """For each follower, its share over its leader's."""

    def combined(self, reactive: Floats) -> Floats:
        """For each follower, how far its reactive power is out of step."""
        return reactive[self.followers] - self.ratios * reactive[self.followed]

    def transformed(self, jacobian: sparse.csr_matrix, rows: Indices) -> sparse.csr_matrix:
        """The Jacobian of these equations, from one whose ``rows`` are each bus's Q and |V|."""
        shape, kept = jacobian.shape, np.ones(jacobian.shape[0])
        kept[rows[self.leaders]] = 0.0
        in_step = (-self.ratios, (rows[self.followers], rows[self.followed]))
        holding = (np.ones(len(self.leaders)), (rows[self.leaders], rows[self.targets]))
        mixing = sparse.diags(kept) + sparse.csr_matrix(in_step, shape)
        return sparse.csr_matrix(mixing @ jacobian + sparse.csr_matrix(holding, shape))


@dataclass(frozen=True)
class Groups:
    """Buses whose reactive power holds the voltage of a target. Those with one target are a group.

    The members of a group keep their outputs in proportion to their shares. Arrays are by bus.
    """

    targets: Indices
    """The bus itself where it is in no group."""
    shares: Floats
    """Zero where a bus is in no group."""
    offsets: Floats
    """The part of a member's scheduled reactive power that counts as its output."""

    @classmethod
    def none(cls, size: int) -> "Groups":
        return cls(np.arange(size), np.zeros(size), np.zeros(size))

    def joined(self, buses: Indices, targets: Indices, shares: Floats) -> "Groups":
        """These groups with further members, whose output is what they add to their schedule."""
        aims, weights = self.targets.copy(), self.shares.copy()
        aims[buses], weights[buses] = targets, shares
        return Groups(aims, weights, self.offsets)

    @cached_property
    def members(self) -> Mask:
        return self.shares > 0

    def sharing(self, regulated: Mask) -> Sharing:
        """The equations of the members that are ``regulated``, and so not held at a limit."""
        free = np.flatnonzero(self.members & regulated)
        free = free[np.argsort(-self.shares[free], kind="stable")]
        targets, firsts, group = np.unique(
            self.targets[free], return_index=True, return_inverse=True
        )
        leaders = free[firsts]
        follows = free != leaders[group]
        followers, followed = free[follows], leaders[group[follows]]
        ratios = self.shares[followers] / self.shares[followed]
        return Sharing(leaders, targets, followers, followed, ratios)

    def due(self, regulated: Mask, extra: Floats) -> Floats:
        """What each member's share comes to, given what the free ones add to their schedules.

        It is NaN outside the groups, and in a group whose members are all held.
        """
        free, size = self.members & regulated, len(extra)
        outputs = sums(self.targets, (extra + self.offsets) * free, size)
        shares = sums(self.targets, self.shares * free, size)
        efforts = np.divide(outputs, shares, out=np.full(size, np.nan), where=shares > 0)
        return np.where(self.members, self.shares * efforts[self.targets] - self.offsets, np.nan)
