"""The interpreter, against the values that Octave 7 gives for the same statements."""

import numpy as np
import pytest

from kuramoto_plugin import InputError
from kuramoto_plugin.files import matlab

SETUP = "A = [1 2 3; 4 5 6]; v = [3 1 2];\n"

RESULTS = [
    ("x = [1 -2, 1 - 2, 1 -  2]", [[1, -2, -1, -1]]),
    ("x = [v(1) (2), v(1) +2]", [[3, 2, 3, 2]]),
    ("x = [v' v']", [[3, 3], [1, 1], [2, 2]]),
    ("x = [-2^2, 2^-1, 2^3^2, ~0 + 1, 1./4]", [[-4, 0.5, 64, 2, 0.25]]),
    ("x = 1:2 + 1 > 1", [[0, 1, 1]]),
    ("x = numel(0:0.1:0.3)", [[4]]),
    ("x = round([-2.5 0.49999999999999994 1.5])", [[-3, 0, 2]]),
    ("x = A * v'", [[11], [29]]),
    ("x = A - [1; 4]", [[0, 1, 2], [0, 1, 2]]),
    ("x = A(:)'", [[1, 4, 2, 5, 3, 6]]),
    ("x = A(A > 2)", [[4], [5], [3], [6]]),
    ("x = v([1; 3])", [[3, 2]]),
    ("x = A(end, end:-1:v(end))", [[6, 5]]),
    ("x = A(ismember(A(:, 1), [4 9]), find(v < 3))", [[5, 6]]),
    ("x = [sum(A); max(A); min(v, 2)]", [[5, 7, 9], [4, 5, 6], [2, 1, 2]]),
    ("x = A; x(end + 1, 2) = 9", [[1, 2, 3], [4, 5, 6], [0, 9, 0]]),
    ("x = A; x(:, [1 3]) = x(:, [3 1])", [[3, 2, 1], [6, 5, 4]]),
    ("x = A; x(x(:, 1) == 4, :) = []", [[1, 2, 3]]),
    ("x = A; x(1, :) = v'", [[3, 1, 2], [4, 5, 6]]),
    ("s.a = v; t = s; t.a(1) = 0; x = s.a", [[3, 1, 2]]),
    ("m(2) = true; x = v(m)", [[1]]),
    ("m = []; m(1:2) = true; x = v(m)", [[3, 3]]),
    ("x = v(max(A > 4))", [[1, 2]]),
    ("x = 0; for c = A, x = 10 * x + c(2); end", [[456]]),
    ("x = 0; for k = 1:9, if k == 2, continue, elseif k > 3, break, end, x = x + k; end", [[4]]),
    ("x = 1; if [1 0], x = 2; elseif [], x = 3; end", [[1]]),
    ("x = 1; if 0 && undefined, x = 2; end", [[1]]),
    ("[PQ, PV, REF, NONE, BUS_I] = idx_bus; x = [REF BUS_I]", [[3, 1]]),
    ("define_constants; x = [PD PF ANGMIN MU_PMAX PC1 CT_TLOAD]", [[3, 14, 12, 22, 11, 7]]),
    ("pi = 3; x = [pi 1; 2 -pi; 3 pi; 4 5; 6 7]", [[3, 1], [2, -3], [3, 3], [4, 5], [6, 7]]),
]


@pytest.mark.parametrize(("statements", "expected"), RESULTS)
def test_results(statements, expected):
    x = matlab.run(SETUP + statements).variables["x"]
    np.testing.assert_array_equal(x.astype(float), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    "statement",
    [
        "x = A(3, 1)",
        "x = A(0)",
        "x = A(1.5)",
        "A(:, 1) = v",
        "A(1, 2) = []",
        "A([], 9) = zeros(0, 1)",
        "x = A + v'",
        "x = A / A",
        "x = sqrt(-1)",
        "x = (-8)^(1/3)",
        "if NaN, end",
        "if 1 | [], end",
        "m = v > 1; m(1) = 5",
        "x = 1 ++ 2",
        "x = [1 -...\n2]",
        "x = 1; %{\nx = 2;\n%}",
        'x = "a\\n"',
        "s(2).a = 1",
        "x = sum(v)\nfunction y = sum(v)\ny = 0",
    ],
)
def test_errors_and_differences_between_dialects_are_refused(statement):
    with pytest.raises(InputError, match=r"^line 2: "):
        matlab.run(SETUP + statement)
