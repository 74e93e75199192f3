"""One step of Rodas5P, a linearly implicit Runge–Kutta method for mass·ẏ = force(y).

It has order 5 with an embedded order 4, is L-stable and stiffly accurate, and keeps its order on
algebraic equations of index 1. A step costs one factorization and eight solves, with no iteration.

The coefficients are those of G. Steinebach's method (2023), in the usual form that needs no product
with the Jacobian J:

    (mass/γh − J) kᵢ = force(y + Σ aᵢⱼ kⱼ) + mass Σ cᵢⱼ kⱼ / h
"""

import numpy as np

from kuramoto_plugin.core.arrays import Floats
from kuramoto_plugin.core.errors import SolveError

from ..dynamics.equations import Dynamics

ORDER = 5
OUTPUTS = 5
"""A step yields the increment, its error estimate and three coefficients of the interpolant."""

_GAMMA = 0.21193756319429014
# fmt: off
_LAST = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
         0.030198172008377946)
_A = (
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1.0),
    (*_LAST, 1.0, 1.0),
)
_C = (
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
_OUTPUT_WEIGHTS = np.array([
    (*_LAST, 1.0, 1.0, 1.0),
    (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0),
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
])
# fmt: on
_STAGE_WEIGHTS = [np.array(pair) for pair in zip(_A, _C, strict=True)]


def step(dynamics: Dynamics, state: Floats, length: float, outputs: Floats) -> None:
    """Fill the rows of ``outputs``. A singular matrix gives NaN, so a shorter step is tried."""
    with np.errstate(all="ignore"):
        try:
            solve = dynamics.resolvent(state, np.reciprocal(_GAMMA * length))
        except SolveError:
            outputs[:] = np.nan
            return
        stages = np.empty((len(_STAGE_WEIGHTS) + 1, len(state)))
        stages[0] = solve(dynamics.force(state))
        for known, weights in enumerate(_STAGE_WEIGHTS, start=1):
            advance, history = weights @ stages[:known]
            momentum = dynamics.momentum(history / length)
            stages[known] = solve(dynamics.force(state + advance) + momentum)
        np.matmul(_OUTPUT_WEIGHTS, stages, out=outputs)
