"""Each stage against scipy's MILP solver, and the whole against the branching of HiGHS."""

import logging
import re
from itertools import product
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, strategies
from scipy import optimize, sparse

import gridopt
from gridopt.algorithms import row_generation
from gridopt.algorithms.branch_and_cut import search
from gridopt.algorithms.branch_and_cut.folding import Folding
from gridopt.algorithms.branch_and_cut.milp import Milp
from gridopt.algorithms.branch_and_cut.probing import probed
from gridopt.algorithms.branch_and_cut.relaxation import Relaxation
from gridopt.solver.part import Rows
from gridopt.solver.settings import Clock
from tests.grids import random_commitment, seeds, table, tcsc

BRANCHING_OPTION = {"solver_options": {"mip_detect_symmetry": True}}


def fleet(p_max, p_min, running, fixed, loads):
    """Units with an output and a status in each hour, and a dear one without a status. A status lasts two hours."""
    units, hours = len(p_max), len(loads)
    eye, across = sparse.eye_array(units * hours), sparse.kron(sparse.eye_array(hours), np.ones((1, units)))
    limits = [sparse.diags_array(-np.tile(1.0 * np.array(limit), hours)) for limit in (p_max, p_min)]
    lasts = sparse.kron(sparse.eye_array(hours - 1, hours) - sparse.eye_array(hours - 1, hours, k=1), np.eye(units))
    lasts = lasts.tocsr()[:units]
    blocks = [
        [eye, limits[0], None],
        [eye, limits[1], None],
        [across, None, sparse.eye_array(hours)],
        [None, lasts, None],
    ]
    size, endless = units * hours, np.full(units * hours, np.inf)
    rows = Rows(
        sparse.csr_array(sparse.block_array(blocks)),
        np.concatenate([-endless, np.zeros(size), loads, np.full(lasts.shape[0], -np.inf)]),
        np.concatenate([np.zeros(size), endless, loads, np.zeros(lasts.shape[0])]),
    )
    upper = np.concatenate([np.tile(p_max, hours), np.ones(size), np.full(hours, np.inf)])
    cost = np.concatenate([np.tile(running, hours), np.tile(fixed, hours), np.full(hours, 200.0)])
    is_integer = np.repeat([False, True, False], [size, size, hours])
    return Milp(rows, np.zeros(cost.size), upper, cost, is_integer, *[np.zeros_like(is_integer)] * 2)


def random_fleet(seed, units=3, hours=2):
    rng = np.random.default_rng(seed)
    p_max = rng.uniform(40, 200, units)
    loads = rng.uniform(0.2, 0.8, hours) * p_max.sum()
    return fleet(
        p_max, p_max * rng.uniform(0, 0.6, units), rng.uniform(10, 40, units), rng.uniform(0, 2000, units), loads
    )


def least(milp, cost=None, lower=None, upper=None, integer=True):
    bounds = optimize.Bounds(milp.lower if lower is None else lower, milp.upper if upper is None else upper)
    found = optimize.milp(
        milp.cost if cost is None else cost,
        constraints=optimize.LinearConstraint(*milp.rows),
        integrality=milp.is_integer * integer,
        bounds=bounds,
        options={"mip_rel_gap": 0},
    )
    return found.fun + (milp.offset if cost is None else 0) if found.success else np.inf


def test_a_unit_that_is_needed_in_part_is_cut_to_a_whole_one():
    """The LP runs the second unit at a half, for 1000 + 1000 + 500. Whole, it costs 500 more."""
    milp = fleet([100, 100], [0, 0], [10, 20], [0, 1000], [150.0])
    lp = Relaxation(milp, Clock())
    assert lp.solve(milp.lower, milp.upper) == pytest.approx(2500)
    assert lp.cut() == pytest.approx(3000, abs=0.01)


@given(seeds)
def test_no_cut_removes_a_solution_within_its_bounds(seed):
    milp = random_fleet(seed, units=4)
    lower = milp.lower.copy()
    lower[np.flatnonzero(milp.is_integer)[seed % 8]] = 1
    lp = Relaxation(milp, Clock())
    before = lp.solve(lower, milp.upper)
    after = [lp.cut() for _ in range(3)][-1]
    assert before - 1e-6 <= after <= least(milp, lower=lower) + 1e-6 or before == np.inf
    for row, limit in zip(lp.local_cuts.matrix.toarray(), lp.local_cuts.upper, strict=True):
        assert -least(milp, -row, lower) <= limit + 1e-6


@given(seeds, strategies.sampled_from([0.0, 100.0, 1000.0]))
def test_probing_keeps_every_solution_below_the_cutoff(seed, margin):
    milp = random_fleet(seed)
    lp, cutoff, integers = Relaxation(milp, Clock()), least(milp) + margin, np.flatnonzero(milp.is_integer)
    bound = lp.solve(milp.lower, milp.upper)
    kept = probed(milp, lp.part.values, lp.part.duals, cutoff - bound, Clock())
    for variable, value in product(integers, (0, 1)):
        if not kept[0][variable] <= value <= kept[1][variable]:
            lower, upper = milp.lower.copy(), milp.upper.copy()
            lower[variable] = upper[variable] = value
            assert least(milp, lower=lower, upper=upper) > cutoff


def test_probing_counts_the_loss_of_the_hour_that_a_start_drags_along():
    """The second unit loses 600 in each hour that it runs. To run in the first, it must run in the second too."""
    milp = fleet([100, 100], [0, 0], [10, 20], [0, 600], [50.0, 50.0])
    lp = Relaxation(milp, Clock())
    lp.solve(milp.lower, milp.upper)
    upper = probed(milp, lp.part.values, lp.part.duals, 1000.0, Clock())[1]
    assert upper[milp.is_integer].reshape(2, 2)[:, 1].tolist() == [0, 1]


def test_identical_units_are_folded_into_their_count():
    milp = fleet([100, 100, 100, 70], [40, 40, 40, 0], [10, 10, 10, 30], [500, 500, 500, 100], [230.0, 120.0])
    folding = Folding.of(milp)
    assert folding.folded.upper[folding.folded.is_integer].tolist() == [3, 1, 3, 1]
    for integer in (False, True):
        assert least(folding.folded, integer=integer) == pytest.approx(least(milp, integer=integer))


def test_units_that_differ_at_all_are_not_folded():
    assert Folding.of(fleet([100, 100], [40, 40.001], [10, 10], [500, 500], [130.0])) is None


@given(seeds)
def test_shrinking_keeps_the_least_cost(seed):
    milp, rng = random_fleet(seed, hours=3), np.random.default_rng(seed)
    is_fixed, values = milp.is_integer & (rng.random(milp.cost.size) < 0.4), rng.integers(0, 2, milp.cost.size)
    lower, upper = (np.where(is_fixed, values, end) for end in (milp.lower, milp.upper))
    left = milp.shrunk(lower, upper)
    assert (least(left.milp) if left else np.inf) == pytest.approx(least(milp, lower=lower, upper=upper))


def with_twins(seed):
    """Some units twice or three times, with storage, and at times with quadratic costs or without ramps."""
    tables, rng = random_commitment(seed, hours=5), np.random.default_rng([seed, 7])
    units = tables["generators"]
    if rng.random() < 0.6:
        units = units.drop(columns=[name for name in units if name.startswith("ramp")])
    if rng.random() < 0.3:
        units = units.assign(marginal_cost_quadratic=0.05 * units.index.str.startswith("G"))
    twins = [units.loc[["G1", "G2"]].rename(index=f"{{}} twin {n}".format) for n in range(rng.integers(1, 3))]
    tables["generators"] = pd.concat([units, *twins])
    tables["storage_units"] = table(name=["battery"], bus="1", p_nom=10.0, max_hours=2.0, efficiency_store=0.9)
    return gridopt.Network.from_frames(**tables)


VARIANTS = {
    "plain": {},
    "reactances": {"devices": [tcsc(["L2", "L3"])], "method": "exact"},
    "reserves": {"reserve_up": 40},
    "scenarios": {"scenarios": [{"name": "low", "load_scale": 0.8}, {"name": "high", "load_scale": 1.1}]},
    "outages": {
        "contingencies": ["L2"],
        "devices": [tcsc(["L3"])],
        "method": "exact",
        "corrective": True,
        "snapshots": {"stop": 2},
    },
    "switch": {"devices": [gridopt.LineSwitch(lines=["L2"])]},
}


@pytest.mark.slow
@pytest.mark.parametrize("keys", VARIANTS.values(), ids=VARIANTS)
@given(seeds, strategies.sampled_from([1e-6, 1e-3]))
def test_the_commitment_agrees_with_the_branching_of_highs(keys, seed, gap):
    network = with_twins(seed)
    try:
        expected = gridopt.unit_commitment(network, gap=1e-6, branch_and_cut=False, **keys).data
    except gridopt.NoSolutionError:
        expected = None
    except gridopt.InputError:  # a switch needs every line to have a rating, if a reactance is negative
        assume(False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(row_generation, "MIN_FOR_CUTTING", 1)
        patch.setattr(search, "FINE_GAP", 0)
        if seed % 2:  # then only the tree finds solutions, and a wrong bound cannot hide behind a good incumbent
            patch.setattr(search.BranchAndCut, "_seek_near", lambda *_: None)
            patch.setattr(row_generation.Search, "_dive", lambda _, job, relaxed, outcome, target: outcome)
        if expected is None:
            with pytest.raises(gridopt.NoSolutionError):
                gridopt.unit_commitment(network, gap=gap, **keys)
            return
        found = gridopt.unit_commitment(network, gap=gap, **keys).data
    assert found.status == "optimal"
    assert found.bound <= expected.objective + 1e-7 * abs(expected.objective)
    assert found.objective >= expected.bound - 1e-7 * abs(expected.bound)


@pytest.mark.parametrize(
    ("keys", "searches", "warns"),
    [
        ({}, True, False),
        ({"branch_and_cut": False}, False, False),
        (BRANCHING_OPTION, False, True),
        (BRANCHING_OPTION | {"branch_and_cut": True}, True, False),
        (BRANCHING_OPTION | {"branch_and_cut": False}, False, False),
    ],
)
def test_the_key_decides_who_commits_the_units(keys, searches, warns, monkeypatch, caplog):
    monkeypatch.setattr(row_generation, "MIN_FOR_CUTTING", 1)
    own_search = row_generation.Search._branch_and_cut
    with mock.patch.object(row_generation.Search, "_branch_and_cut", autospec=True, side_effect=own_search) as spy:
        result = gridopt.unit_commitment(with_twins(1), gap=1e-6, **keys)
    assert result.data.status == "optimal"
    assert spy.called == searches
    assert ("Set branch_and_cut to true or false" in caplog.text) == warns


@pytest.mark.slow
@pytest.mark.guard
def test_the_bundled_commitment_is_proven_and_its_printed_gap_never_rises(caplog):
    """HiGHS alone proves a bound of 1,899,660 in two minutes, and a cost of 1,899,947 is known."""
    caplog.set_level(logging.INFO, "gridopt")
    devices = [gridopt.VariableReactance(place="most_loaded", count=10, capacitive=0.5, inductive=0.5)]
    data = gridopt.unit_commitment("ieee118", devices=devices, method="exact", threads=1).data
    assert data.status == "optimal"
    assert data.bound <= 1_899_947
    assert data.objective >= 1_899_660
    gaps = [float(gap) for gap in re.findall(r"optimality gap ([\d.]+)%", caplog.text)]
    assert len(gaps) > 1
    assert gaps == sorted(gaps, reverse=True)
