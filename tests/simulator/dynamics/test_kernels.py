import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simulator.dynamics.kernels import sine_in_place


@given(st.floats(-1e6, 1e6))
def test_the_vectorized_sine_is_right_to_the_rounding_of_its_argument(angle):
    values = np.array([angle])
    sine_in_place(values)
    assert abs(values[0] - math.sin(angle)) <= 4 * math.ulp(angle)
