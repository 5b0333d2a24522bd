"""Lost units, redispatch and taps on grids that can be worked by hand; and results that have been tampered with."""

import numpy as np
import pandas as pd
import pytest

import gridopt
from gridopt.operations import outage_tables
from tests.grids import table, tcsc, triangle, use_small_models
from tests.problems.test_outages import double_circuit

LOST_UNIT = [{"generators": ["cheap"]}]


def rules(result, **changes):
    tampered = gridopt.Result(result.data.assign(changes), result.network)
    return {violation.rule for violation in tampered.check().violations}


@pytest.fixture(scope="module")
def redispatched():
    """After the loss of one AC, 120 MW can leave A. Both units may move by 15 MW, so 135 MW can leave it before."""
    return gridopt.dispatch(double_circuit(), contingencies="n-1", redispatch=0.05)


def test_redispatch_lets_the_cheap_unit_give_more(redispatched):
    assert redispatched.data.p.values.ravel() == pytest.approx([135, 65])
    moves = redispatched.to_frames()["action"]
    assert list(zip(moves.outage, moves.generator, moves.action_redispatch, strict=True)) == [
        (outage, unit, pytest.approx(change))
        for outage in ("AC", "AC2")
        for unit, change in (("cheap", -15), ("dear", 15))
    ]
    assert "up to 15 MW" in str(redispatched)


def test_cost_of_the_outages_is_the_price_spread_times_what_can_be_sent(redispatched):
    costs = redispatched.data.outage_cost.sum(("scenario", "time"))
    assert costs.sel(outage=["AB", "BC"]).values.tolist() == [0, 0]
    assert costs.sum() == pytest.approx((50 - 10) * 135)


@pytest.mark.parametrize(
    ("factor", "rule"),
    [(0, "rating after an outage"), (2, "redispatch"), ([1, 0, 1, 1], "balance after an outage")],
)
def test_check_finds_a_wrong_redispatch(redispatched, factor, rule):
    assert rule in rules(redispatched, action_redispatch=redispatched.data.action_redispatch * np.array(factor))


def test_check_finds_actions_that_are_missing_or_misplaced(redispatched):
    data = redispatched.data
    assert not gridopt.Result(data.drop_dims("action"), redispatched.network).check()
    assert rules(redispatched, action_generator=data.action_generator + 2) == {"completeness"}


def test_check_does_not_use_the_models_shift_factors(redispatched, monkeypatch):
    monkeypatch.delattr("gridopt.powerflow.shift_factors.ShiftFactors.__init__")
    assert rules(redispatched) == set()


def test_actions_survive_the_file(redispatched, tmp_path):
    redispatched.to_netcdf(tmp_path / "result.nc")
    again = gridopt.read_result(tmp_path / "result.nc")
    assert again.data.action_redispatch.equals(redispatched.data.action_redispatch)
    assert again.check().ok


def test_unit_gives_no_more_than_the_others_can_replace():
    data = gridopt.dispatch(triangle(), contingencies=LOST_UNIT, redispatch=0.1).data
    assert data.p.values.ravel() == pytest.approx([30, 120])
    assert data.outage.values.tolist() == ["generator cheap"]
    assert data.price.values.ravel() == pytest.approx([50, 50, 50])


def test_unit_must_be_on_to_replace_another():
    units = {"committable": True, "stand_by_cost": 100.0, "up_time_before": 0}
    data = gridopt.unit_commitment(triangle(20.0, generators=units), contingencies=LOST_UNIT, redispatch=0.1).data
    assert data.committed.values.ravel().tolist() == [1, 1]
    assert data.objective == pytest.approx(20 * 10 + 2 * 100)


def test_shares_by_carrier_leave_the_others_still():
    network = triangle(generators={"carrier": ["coal", "gas"]})
    assert gridopt.dispatch(network, contingencies=LOST_UNIT, redispatch={"gas": 0.2}).data.p[0, 0, 0] == pytest.approx(
        60
    )
    with pytest.raises(gridopt.InputError, match=r'loss of "generator cheap"\. Set redispatch'):
        gridopt.dispatch(network, contingencies=LOST_UNIT, redispatch={"coal": 0.2})
    with pytest.raises(gridopt.InputError, match=r'carrier "gass"\. Did you mean "gas"'):
        gridopt.dispatch(network, contingencies=LOST_UNIT, redispatch={"gass": 0.2})


def test_outage_that_splits_the_grid_limits_the_exchange_to_the_redispatch():
    data = gridopt.dispatch(triangle(), contingencies=[{"lines": ["AB", "AC"]}], redispatch=0.1).data
    assert data.p.values.ravel() == pytest.approx([30, 120])


def test_part_that_nothing_can_supply_is_explained():
    network = triangle(generators={"bus": ["A", "B"]}, lines={"s_nom": 200.0})
    with pytest.raises(gridopt.NoSolutionError, match="redispatch"):
        gridopt.dispatch(network, contingencies=[{"lines": ["BC", "AC"]}], redispatch=0.1)


@pytest.mark.slow
@pytest.mark.guard
def test_lost_link_needs_no_redispatch_within_one_grid():
    """Without the link, 120 MW can leave A, so the link is of no use."""
    network = triangle(links=table(name=["cable"], bus0="A", bus1="C", p_nom=50.0))
    assert gridopt.dispatch(network).data.p[0, 0, 0] == pytest.approx(150)
    assert gridopt.dispatch(network, contingencies=[{"links": ["cable"]}]).data.p[0, 0, 0] == pytest.approx(120)


def test_shifter_stands_on_a_tap():
    """One degree on AC lets 8.73 MW more leave A. Beyond 131 MW, the way round is full."""
    network = triangle(lines={"s_nom": [51.0, 200, 80]})
    result = gridopt.dispatch(
        network, devices=[gridopt.PhaseShifter(lines=["AC"], max_angle=3, steps=3)], method="exact"
    )
    assert result.data.phase_shift.sel(line="AC").item() == pytest.approx(1)
    assert result.data.p[0, 0, 0] == pytest.approx(120 + 500 * np.deg2rad(1))
    assert "taps" in rules(result, phase_shift=result.data.phase_shift * 1.00001)


@pytest.mark.slow
@pytest.mark.guard
def test_held_reactance_takes_the_setting_that_suits_the_outage():
    """With half the reactance on AB, the way round takes 40 % and a single AC 60 %."""
    data = gridopt.dispatch(double_circuit(), devices=[tcsc(["AB"])], contingencies=["AC", "AC2"]).data
    assert data.p[0, 0, 0] == pytest.approx(80 / 0.6)
    assert data.reactance_change.sel(line="AB").item() == pytest.approx(-0.5)
    assert "action" not in data.dims


def test_switch_opens_a_weak_line_only_if_the_rest_survives_an_outage():
    lines = table(name=["weak", "one", "two"], bus0="A", bus1="C", x=10.0, s_nom=[10, 100, 100.0])
    tables = {"lines": pd.concat([lines, table(name=["AB"], bus0="A", bus1="B", x=10.0, s_nom=1.0)])}
    data = gridopt.dispatch(
        triangle(**tables), devices=[gridopt.LineSwitch(lines=["weak"])], contingencies=["one", "two"]
    ).data
    assert data.switched_off.sel(line="weak").item() == 1
    assert data.p[0, 0, 0] == pytest.approx(100)


def hourly():
    lines = table(
        name=["AB", "BC", "AC", "AC2"], bus0=list("ABAA"), bus1=list("BCCC"), x=10.0, s_nom=[200, 200, 80, 80.0]
    )
    return triangle([100.0, 200, 130, 50], lines=lines)


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("keys", [{}, {"horizon": 2, "overlap": 1}], ids=["parts", "rolling"])
def test_actions_keep_their_snapshots_when_parts_are_joined(keys, monkeypatch):
    use_small_models(monkeypatch, 6)
    network = gridopt.Network(
        hourly().data.assign(generator_committable=hourly().data.generator_committable | bool(keys))
    )
    problem = gridopt.unit_commitment if keys else gridopt.dispatch
    data = problem(network, contingencies=["AC"], redispatch=0.05, workers=1, **keys).data
    assert data.action_time.values.tolist() == [1, 1, 2, 2]
    assert data.action_redispatch.values == pytest.approx([-15, 15, -10, 10], abs=0.02)


def test_large_result_has_the_actions_alone(monkeypatch):
    monkeypatch.setattr(outage_tables, "MAX_SETTINGS_IN_FULL", 0)
    shifter = gridopt.PhaseShifter(lines=["AB"], max_angle=1)
    result = gridopt.dispatch(double_circuit(), devices=[shifter], contingencies="n-1", corrective=True)
    assert "outage_phase_shift" not in result.data
    assert result.data.p[0, 0, 0] == pytest.approx(120 + 500 * np.deg2rad(1))


@pytest.mark.slow
@pytest.mark.guard
def test_sweep_holds_points_with_different_numbers_of_actions():
    swept = gridopt.sweep("dispatch", double_circuit(), {"redispatch": [0, 0.01, 0.05]}, contingencies="n-1", workers=1)
    assert swept.data.objective.values == pytest.approx([10_000 - 40 * sent for sent in (120, 123, 135)])
    assert swept.check().ok
