"""The two forms of Kirchhoff's laws, and the choice between them."""

import logging

import numpy as np
import pytest
from hypothesis import given

import gridopt
from gridopt.errors import InfeasibleError
from gridopt.model import flows
from tests.grids import random_system, seeds, tcsc, triangle
from tests.oracles import assert_same_finite_cost
from tests.problems.test_outages import SHIFTER, with_spare_units


def by_angles(solve):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(flows, "FEW_ENTRIES", -1)
        patch.setattr(flows, "DENSEST", -1)
        return solve()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        (random_system, {"devices": [tcsc(["L0"]), {"kind": "line_switch", "lines": ["L1"]}]}),
        (with_spare_units, {"devices": [SHIFTER], "contingencies": "n-1", "corrective": True, "emergency_rating": 1.2}),
    ],
    ids=["devices", "outages"],
)
@given(seeds)
def test_both_forms_cost_the_same(tables, keys, seed):
    network = gridopt.Network.from_frames(**tables(seed))

    def cost():
        try:
            return float(gridopt.dispatch(network, method="exact", gap=1e-7, shedding_price=1e3, **keys).data.objective)
        except InfeasibleError:
            return np.inf

    assert_same_finite_cost(by_angles(cost), cost())


def test_model_is_built_again_once_its_limits_grow_dense(monkeypatch, caplog):
    monkeypatch.setattr(flows, "FEW_ENTRIES", 0)
    monkeypatch.setattr(flows, "DENSEST", 0)
    with caplog.at_level(logging.INFO, "gridopt"):
        gridopt.dispatch(triangle(100.0))
        assert "bus angles" not in caplog.text
        data = gridopt.dispatch(triangle()).data
    assert "bus angles" in caplog.text
    assert [data.objective, *data.price.values.ravel()] == pytest.approx([2700, 10, 30, 50])
