import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from gridopt import InputError, UncertaintySet
from tests.grids import seeds

DIAGONAL = pd.DataFrame({"a": [0, 10, 4, 6], "b": [0, 10, 6, 4]})


def test_principal_box_follows_the_samples_and_the_box_the_axes():
    box, turned = UncertaintySet.box(DIAGONAL), UncertaintySet.principal_box(DIAGONAL)
    points = pd.DataFrame({"b": [10, -1, 5], "a": [0, 1, 5]})
    assert list(box.contains(points)) == [True, False, True]
    assert list(turned.contains(points)) == [False, True, True]
    assert list((box & turned).contains(points)) == [False, False, True]
    assert [each.worst_case({"a": 1, "b": -1})[0] for each in (box, turned)] == pytest.approx([10, 2])
    assert [each.worst_case({"a": 1})[0] for each in (turned, box & turned)] == pytest.approx([11, 10])


@given(seeds)
def test_set_holds_its_samples_and_its_worst_case(seed):
    rng = np.random.default_rng(seed)
    samples = pd.DataFrame(rng.normal(0, 100, (rng.integers(1, 9), 5))).assign(still=3.0)
    both, weights = UncertaintySet.box(samples) & UncertaintySet.principal_box(samples), rng.normal(size=6)
    value, point = both.worst_case(pd.Series(weights, samples.columns))
    assert both.contains(samples).all()
    assert both.contains(point)
    assert value >= (samples @ weights).max() - 1e-6


@pytest.mark.parametrize(
    ("rows", "limit", "words"),
    [
        ([[1, 0], [-1, 0], [0, 1], [0, -1]], [1, -2, 1, 1], "is empty"),
        ([[1, 0], [-1, 0], [0, 1]], [1, 1, 1], 'unbounded in "b"'),
        ([[1, np.nan]], [1], '"b" is no finite number'),
        ([[1, 0]], [1, 2], "one for each row"),
    ],
)
def test_unusable_set_is_refused(rows, limit, words):
    with pytest.raises(InputError, match=words):
        UncertaintySet(pd.DataFrame(rows, columns=["a", "b"]), limit)


def test_sets_that_do_not_meet_are_refused():
    with pytest.raises(InputError, match="is empty"):
        UncertaintySet.box(DIAGONAL) & UncertaintySet.box(DIAGONAL + 20)
