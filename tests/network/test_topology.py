from itertools import combinations

import numpy as np
from hypothesis import given, settings

import gridopt
from gridopt.network import topology
from tests.grids import random_grid, seeds


@settings(max_examples=8)
@given(seeds)
def test_lines_are_in_series_if_their_loss_together_splits_the_grid(seed):
    data = gridopt.Network.from_frames(**random_grid(seed)).data
    data = data.isel(line=np.random.default_rng(seed).random(data.sizes["line"]) < 0.8)
    group, splits, each = topology.series_groups(data), topology.splits(data), np.eye(data.sizes["line"], dtype=bool)
    assert list(group == 0) == [splits(line) for line in each]
    for one, other in combinations(np.flatnonzero(group), 2):
        assert (group[one] == group[other]) == splits(each[one] | each[other])
