"""Choosing from a front, by hand."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import integers

import gridopt
from gridopt.front import CRITERIA, Front, non_dominated

VALUES = [[0, 10, 10, np.nan], [3, 3, 4, np.nan], [9, 9, 0, np.nan], [10, 0, 9, np.nan]]
FRONT = Front(
    xr.Dataset({"front": (("solution", "criterion"), VALUES)}, {"solution": [1, 2, 3, 4], "criterion": list(CRITERIA)}),
    {"objectives": CRITERIA[:3]},
)


def test_compromise_is_nearest_to_the_best_of_everything():
    assert FRONT.compromise() == 2
    assert FRONT.compromise({"cost": 100, "emissions": 1}) == 1


def test_ranked_weights_keep_only_what_some_weights_choose():
    assert list(FRONT.pruned_by_weights().index) == [1, 2]
    pruned = FRONT.pruned_by_weights(["curtailment", "cost"])
    assert list(pruned.index) == [2, 3]
    assert pruned.share[2] == pytest.approx(0.2, abs=0.02)  # it wins while curtailment's weight is below 0.6


def test_nash_dominance_drops_those_that_lose_in_most_criteria():
    assert list(FRONT.pruned_by_nash().index) == [2]


def test_correlation_is_pearsons():
    assert FRONT.correlation().loc["cost", "emissions"] == pytest.approx(
        np.corrcoef([0, 3, 9, 10], [10, 3, 9, 0])[0, 1]
    )


def test_unknown_criterion_or_solution_is_refused():
    for call in (
        lambda: FRONT.compromise({"line_utilisation": 1}),
        lambda: FRONT.pruned_by_weights(["price"]),
        lambda: FRONT.design(9),
    ):
        with pytest.raises(gridopt.InputError, match="The front has"):
            call()


@settings(max_examples=100)
@given(arrays(float, (12, 3), elements=integers(0, 4)))
def test_filter_keeps_each_undominated_point_once(values):
    expected = {tuple(b) for b in values if not any((a <= b).all() and (a < b).any() for a in values)}
    assert sorted(map(tuple, values[non_dominated(values)])) == sorted(expected)
