"""No power grid: how strongly must a sheet of pacemaker cells be coupled to beat as one?"""

import numpy as np

import kuramoto_plugin as kp
import simulator

cells = np.arange(144).reshape(12, 12)
neighbours = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])]
edges = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in neighbours])
rates = np.random.default_rng(0).normal(2 * np.pi, 0.5, cells.size)  # about one beat a second

# Scaling the rates by K is the same as dividing the coupling by K.
critical = 1 / kp.Network(edges, np.ones(len(edges))).margin(rates, gamma=np.pi / 2)
print(f"Below a coupling of {critical:.3f}, two neighbours would part by more than 90°.")

for factor in (2, 0.5):
    sheet = kp.Network(edges, np.full(len(edges), factor * critical))
    screening, check = sheet.screen(rates), simulator.validate(sheet, rates)
    print(f"At {factor} times that: {screening.verdict}, and the run is {check.outcome}.")
    print(" ", screening.reason)
