"""The outer loop, on controls that need no grid."""

import numpy as np

from kuramoto_plugin.grid.controls.loop import Control, Controls, Outcome, Review


class Contrary(Control):
    name, initial = "contrary", np.zeros(3, dtype=np.int8)

    def review(self, system, state, position):
        return Review(1 - position, np.ones(3))


class Climber(Control):
    """Its two devices rise a step at a time, the first more urgently."""

    initial = np.zeros(2, dtype=np.int64)

    def __init__(self, name, top):
        self.name, self.top = name, top

    def review(self, system, state, position):
        is_low = position < self.top
        return Review(position + is_low, is_low * np.array([2.0, 1.0]))


def regulate(*members, solves=lambda positions: True, retreats=2):
    controls, tried = Controls(members), []

    def solve(point):
        tried.append(tuple(np.concatenate(list(point.positions.values())).tolist()))
        return point if solves(tried[-1]) else None

    return controls.regulate(controls.start(None), lambda point: None, solve, retreats), tried


def test_no_choice_of_states_is_tried_twice():
    found, tried = regulate(Contrary())
    assert (found.outcome, found.solution) == (Outcome.CYCLING, None)
    assert len(set(tried)) == len(tried) > 1


def test_a_later_control_waits_for_the_earlier_ones():
    found, tried = regulate(Climber("first", 2), Climber("second", 1))
    assert found.outcome is Outcome.AT_REST
    assert tried == [(1, 1, 0, 0), (2, 2, 0, 0), (2, 2, 1, 1)]


def test_a_move_that_does_not_solve_is_halved_and_then_given_up():
    found, tried = regulate(Climber("one", 1), solves=lambda positions: not positions[1])
    assert tried == [(1, 1), (1, 0)]
    assert found.solution is None
    assert regulate(Climber("one", 1), solves=lambda _: False)[0].outcome is Outcome.NO_SOLUTION


def test_a_control_that_never_rests_is_stopped():
    assert regulate(Climber("one", np.inf))[0].outcome is Outcome.TOO_MANY_ROUNDS
