"""The operating subproblem: its sensitivities, its capacities, and ratings that are expressions."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given

import gridopt
from gridopt.model import GridModel, add_devices, add_generation
from gridopt.model.angle_flows import AngleFlows
from gridopt.model.security import Security
from gridopt.model.shift_factor_flows import ShiftFactorFlows
from gridopt.network.outages import Contingencies, Outage
from gridopt.operations.spec import OperationSpec, build
from gridopt.operations.subproblem import Subproblem
from gridopt.solver.settings import Clock, SolverSettings
from tests.grids import random_grid, seeds, tcsc, triangle

both_forms = pytest.mark.parametrize("add_laws", [AngleFlows, ShiftFactorFlows])
LOSS_OF_AB = Contingencies((Outage.of_line("AB"),), 1.0, corrective=False)


def subproblem_of(model):
    return Subproblem(model, SolverSettings(), Clock())


def by_line(values):
    return values.squeeze().to_series().to_dict()


@both_forms
def test_sensitivities_of_the_triangle_are_those_by_hand(add_laws):
    """1 MW more on AC lets `cheap` replace 1.5 MW of `dear`. Of 1 MW inserted, a third goes round the loop."""
    found = subproblem_of(build(OperationSpec(triangle(), False), add_laws)).relax({})
    assert (found.cost, found.bound) == pytest.approx((2700, 2700))
    assert by_line(found.load) == pytest.approx({"A": 10, "B": 30, "C": 50})
    assert by_line(found.limit) == pytest.approx({"AB": 0, "BC": 0, "AC": -60})
    assert by_line(found.insertion) == pytest.approx({"AB": -20, "BC": -20, "AC": 20})


@both_forms
def test_dual_after_an_outage_is_selected_by_time_outage_and_line(add_laws):
    network = triangle([50.0, 150.0])
    cases = subproblem_of(build(OperationSpec(network, False, security=LOSS_OF_AB), add_laws)).relax({}).after_outages
    assert (cases.time.item(), cases.outage.item()) == (network.data.time.values[1], "AB")
    assert by_line(cases.limit) == pytest.approx({"AB": 0, "BC": 0, "AC": -40})


def uprated(network, line, add_laws, security=None, devices=(), price=0.0):
    model = GridModel(network)
    add_generation(model)
    upper = xr.DataArray([50.0], {"line": [line]})
    uprating = model.linopy.add_variables(0, upper, name="uprating")
    model.raise_rating(uprating, upper)
    model.add_cost(price * uprating)
    add_devices(model, devices)
    add_laws(model)
    if security:
        Security(model, security)
    return subproblem_of(model)


@both_forms
def test_rating_is_bought_as_far_as_it_pays(add_laws):
    """Each MW saves 60, until 100 MW on AC carry the whole load."""
    subproblem = uprated(triangle(), "AC", add_laws, price=25)
    assert subproblem.relax({}).cost == pytest.approx(150 * 10 + 20 * 25)
    fixed = subproblem.relax({"uprating": 5.0})
    assert fixed.cost == pytest.approx(2700 - 5 * (60 - 25))
    assert fixed.of_variable("uprating").sel(line="AC") == pytest.approx(25 - 60)
    assert fixed.limit.sel(line="AC").item() == pytest.approx(-60)


@pytest.mark.slow
@both_forms
@given(seeds)
def test_rating_as_an_expression_costs_what_a_stronger_line_costs(add_laws, seed):
    tables = random_grid(seed, hours=2, quirks=False)
    tables["generators"]["p_nom"] += 70
    tables["lines"]["v_ang_max"] = 2.5 if seed % 2 else np.inf
    devices, keys = [tcsc(["L0"])], {"contingencies": ["L1"], "emergency_rating": 1.1, "corrective": True}
    security = Contingencies((Outage.of_line("L1"),), 1.1, corrective=True)
    ours = uprated(gridopt.Network.from_frames(**tables), "L0", add_laws, security, devices)
    tables["lines"].loc["L0", "s_nom"] += 30
    stronger = gridopt.dispatch(gridopt.Network.from_frames(**tables), devices=devices, method="exact", gap=0, **keys)
    assert ours.solve("", {"uprating": 30.0}).objective == pytest.approx(float(stronger.data.objective), rel=1e-6)


def test_capacity_scales_a_device_and_its_sensitivity_is_the_saving():
    """One degree inserts 17.45 MW, at 20 each."""
    model = build(OperationSpec(triangle(), False, [gridopt.PhaseShifter(lines=["AC"], max_angle=1)]))
    built = model.linopy.add_variables(0, 1, coords={"line": ["AC"]}, name="built")
    model.wiring.installations["phase_shifter"].add_capacity(1 * built)
    half, saving = subproblem_of(model).relax({"built": 0.5}), 20 * 1000 * np.pi / 180
    assert half.cost == pytest.approx(2700 - saving / 2)
    assert half.of_variable("built").item() == pytest.approx(-saving)


def test_rows_of_an_earlier_solve_are_kept():
    spec = OperationSpec(triangle(), False, [gridopt.PhaseShifter(lines=["BC"], max_angle=1)])
    subproblem = subproblem_of(build(replace(spec, security=LOSS_OF_AB, needs_all_rows=True)))
    before = len(subproblem.model.linopy.constraints)
    assert subproblem.solve("", subproblem.idle()).objective == pytest.approx(80 * 10 + 70 * 50)
    after = len(subproblem.model.linopy.constraints)
    assert subproblem.solve("", subproblem.idle(), cutoff=4000).bound == pytest.approx(4300)
    assert before < after == len(subproblem.model.linopy.constraints)
