"""On small random grids, Benders, the direct MILP and trying every plan agree, and no bound passes the optimum."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given

import gridopt
from gridopt.investment.search import PlanSearch
from tests.enumeration import every_plan
from tests.grids import fewer_examples, random_grid, seeds

HOURS = 2


def drawn(seed, kinds, outages=False):
    rng, tables = np.random.default_rng([seed, 7]), random_grid(seed, HOURS)
    lines, buses = list(tables["lines"].index), list(tables["buses"].index)
    if (
        "circuit" in kinds or "line_switch" in kinds
    ):  # with a series capacitor, an unrated line has no bound on its flow
        tables["lines"]["x"] = tables["lines"].x.abs()
    rated = [line for line in lines if tables["lines"].s_nom[line] < np.inf]

    def some(names, count):
        return [str(name) for name in rng.choice(names, count, replace=False)]

    def table(kind):
        if kind == "dynamic_rating":
            own = some(rated, 2)
            ratings = tables["lines"].s_nom[own].to_numpy() * rng.uniform(0.8, 2, (HOURS, 2))
            return {"ratings": xr.DataArray(ratings, coords={"time": range(HOURS), "line": own}), "lines": own}
        corridor = dict(zip(["bus0", "bus1"], some(buses, 2), strict=True)) | {"x": 15.0, "s_nom": 40.0}
        return {
            "phase_shifter": {"max_angle": rng.uniform(0.5, 4), "lines": some(lines[:4], 2)},
            "series_voltage": {"max_voltage": 0.02, "lines": some(lines, 1)},
            "variable_reactance": {"capacitive": rng.uniform(0.1, 0.6), "inductive": 0.5, "lines": some(rated[:3], 1)},
            "line_switch": {"lines": some(lines[:3], 1)},
            "uprating": {"factor": rng.uniform(1.2, 2), "lines": some(lines, 2)},
            "circuit": {"lines": some(lines, 1), "corridors": [corridor], "max_units": int(rng.integers(1, 3))},
            "battery": {
                "buses": some(buses, 1),
                "p_nom": 20,
                "max_hours": 0.8,
                "efficiency_store": 0.9,
                "max_units": 2,
            },
        }[kind]

    investments = [table(kind) | {"kind": kind, "overnight_cost": rng.uniform(0, 8e5), "lifetime": 1} for kind in kinds]
    keys = {"shedding_price": 300} if rng.random() < 0.7 else {}
    keys |= [{}, {"count": 2}, {"budget": 9e5}][rng.integers(3)]
    if rng.random() < 0.3:
        keys["devices"] = [{"kind": "phase_shifter", "max_angle": 1.0, "lines": some(lines[:4], 1)}]
    if outages:
        keys |= {"contingencies": some(lines, 2), "corrective": bool(rng.integers(2)), "emergency_rating": 1.2}
    return tables, investments, keys


MIXES = {
    "convex": (["phase_shifter", "uprating", "dynamic_rating"], False),
    "convex with outages": (["phase_shifter", "series_voltage", "uprating"], True),
    "batteries": (["battery", "uprating", "phase_shifter"], False),
    "circuits": (["circuit", "uprating"], False),
    "circuits with outages": (["circuit", "phase_shifter"], True),
    "reactances": (["variable_reactance", "variable_reactance", "uprating"], False),
    "switches": (["line_switch", "phase_shifter"], False),
    "two sizes": (["phase_shifter", "phase_shifter", "battery"], True),
}
QUICK = ("convex with outages",)


@pytest.mark.parametrize("mix", [pytest.param(mix, marks=[pytest.mark.slow] * (mix not in QUICK)) for mix in MIXES])
@fewer_examples
@given(seed=seeds)
def test_benders_and_milp_equal_enumeration(mix, seed):
    tables, investments, keys = drawn(seed, *MIXES[mix])
    objectives = every_plan(tables, investments, keys)
    network, best = gridopt.Network.from_frames(**tables), min(objectives.values())
    for method in ("benders", "milp"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(PlanSearch, "suits_milp", lambda *_: False)  # so that Benders must close the gap itself
            try:
                data = gridopt.planning(network, investments=investments, method=method, gap=1e-6, **keys).data
            except gridopt.errors.InfeasibleError:
                assert best == np.inf
                continue
        assert (float(data.objective), data.status) == (pytest.approx(best, rel=1e-6), "optimal")
        assert data.bound <= best * (1 + 1e-8)
        assert_candidates_are_valued(data, objectives)
    assume(best < np.inf)


def assert_candidates_are_valued(data, objectives):
    plan = data.built.values
    for number, units in enumerate(plan):
        other = tuple(np.where(np.arange(plan.size) == number, 0 if units else 1, plan))
        if other in objectives:
            own, sign = data.isel(candidate=number), 1 if units else -1
            saving = sign * (objectives[other] - objectives[tuple(plan)]) + float(own.unit_annuity) * max(units, 1)
            assert sign * own.candidate_saving_bound <= sign * saving + 1e-2
            assert own.candidate_saving.isnull() or own.candidate_saving == pytest.approx(saving, abs=1e-2)
