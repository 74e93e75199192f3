"""Branches as π models, and the admittance matrix that they make."""

from dataclasses import dataclass

import numpy as np
from pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP
from scipy import sparse

from kuramoto_plugin.core.arrays import Complexes, Floats, Indices, phasors


@dataclass(frozen=True)
class Branches:
    """The π models of the branches in service. Taps and shifts sit at the tail."""

    rows: Indices
    tails: Indices
    heads: Indices
    impedances: Complexes
    charging: Floats
    taps: Floats
    shifts: Floats

    @classmethod
    def of(cls, branch: Floats, rows: Indices, tails: Indices, heads: Indices) -> "Branches":
        impedances = branch[rows, BR_R] + 1j * branch[rows, BR_X]
        taps = np.where(branch[rows, TAP] == 0, 1.0, branch[rows, TAP])
        shifts = np.radians(branch[rows, SHIFT])
        return cls(rows, tails, heads, impedances, branch[rows, BR_B], taps, shifts)

    def admittances(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Y_ff, Y_ft, Y_tf and Y_tt of each branch."""
        series = 1 / self.impedances
        own: Complexes = series + 0.5j * self.charging
        forward = series * (-1 / self.taps)
        backward, shifting = forward.copy(), np.flatnonzero(self.shifts)
        turns = phasors(self.shifts[shifting])
        forward[shifting] *= turns
        backward[shifting] *= turns.conj()
        return own * (1 / self.taps**2), forward, backward, own

    def matrix(self, shunts: Complexes) -> sparse.coo_matrix:
        """The bus admittance matrix, with every diagonal entry present. Parallel ones repeat."""
        at_tails, forward, backward, at_heads = self.admittances()
        f, t, size, own = self.tails, self.heads, len(shunts), shunts.copy()
        np.add.at(own, f, at_tails)
        np.add.at(own, t, at_heads)
        diagonal = np.arange(size)
        places = np.concatenate([f, t, diagonal]), np.concatenate([t, f, diagonal])
        return sparse.coo_matrix((np.concatenate([forward, backward, own]), places), (size, size))

    def flows(self, voltages: Complexes) -> tuple[Complexes, Complexes]:
        """The power that enters each branch at its tail, and at its head."""
        at_tails, at_heads = voltages[self.tails], voltages[self.heads]
        ff, ft, tf, tt = self.admittances()
        return (
            at_tails * (ff * at_tails + ft * at_heads).conj(),
            at_heads * (tf * at_tails + tt * at_heads).conj(),
        )
