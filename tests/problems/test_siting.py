from itertools import combinations
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given

import gridopt
from gridopt.operations import rolling
from tests.grids import fewer_examples, random_grid, seeds, table, triangle
from tests.problems.test_outages import double_circuit, with_spare_units

KINDS = [
    {"kind": "variable_reactance", "capacitive": 0.5, "inductive": 0.5},
    {"kind": "phase_shifter", "max_angle": 1},
    {"kind": "series_voltage", "max_voltage": 0.03},
    {"kind": "line_switch"},
]


@pytest.mark.slow
@pytest.mark.guard
def test_ranking_of_every_kind_and_what_a_site_is_worth():
    """`cheap` sends 120 MW of 150; each MW more saves 40. Opening AC frees them all, but is dear."""
    prices = [1e6, 1e6, 1e6, 2e8]
    result = gridopt.device_siting(
        triangle(),
        devices=[kind | {"overnight_cost": price, "lifetime": 10} for kind, price in zip(KINDS, prices, strict=True)],
    )
    data = result.data.sel(line="AC")
    assert data.saving.values == pytest.approx([800, 40 * 500 * np.pi / 180, 600, 1200])
    assert data.objective == pytest.approx(1900 + 1e5 / 8760)
    assert [data.break_even_cost[0], data.payback[0]] == pytest.approx([800 * 8760 * 10, 1e6 / 800 / 8760])
    assert (data.placed.values.tolist(), data.status) == ([1, 0, 0, 0], "optimal")
    assert 'a variable reactance on line "AC"' in str(result)
    for name, rule in {"placed": "device range", "device_cost": "device cost"}.items():
        assert rule in {
            v.rule
            for v in gridopt.Result(result.data.assign({name: 0 * result.data[name]}), result.network)
            .check()
            .violations
        }


@pytest.mark.slow
@pytest.mark.guard
def test_switch_opens_afresh_in_each_snapshot_and_never_splits_the_grid():
    data = gridopt.dispatch(
        triangle([150, 50], lines={"s_nom": [200, 40, 80]}, generators={"p_nom": [300, 300]}),
        devices=[gridopt.LineSwitch(lines=["AB", "BC", "AC"])],
    ).data
    assert data.objective == pytest.approx(120 * 10 + 30 * 50 + 500)
    assert data.switched_off.sum("line").max() <= 1
    opened = gridopt.dispatch(triangle([150, 50]), devices=[gridopt.LineSwitch(lines=["AC"])]).data
    assert (opened.objective, opened.switched_off.sel(line="AC").values.ravel().tolist()) == (
        pytest.approx(2000),
        [1, 0],
    )


def by_enumeration(network, kinds, lines, count, **keys):
    def cost(sites):
        devices = [kind | {"lines": [line for number, line in sites if kinds[number] is kind]} for kind in kinds]
        return float(gridopt.dispatch(network, devices=devices, method="exact", gap=0, **keys).data.objective)

    sites = [(number, line) for number in range(len(kinds)) for line in lines]
    return {chosen: cost(chosen) for size in range(count + 1) for chosen in combinations(sites, size)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kinds", "keys"),
    [
        ([KINDS[0], KINDS[3]], {}),
        (KINDS[:2], {"contingencies": "n-1", "corrective": True}),
        (KINDS[1:3], {"contingencies": "n-1"}),
    ],
    ids=["switch", "corrective", "held"],
)
@fewer_examples
@given(seed=seeds)
def test_siting_equals_enumeration(kinds, keys, seed):
    network, lines = gridopt.Network.from_frames(**with_spare_units(seed, hours=2)), ["L0", "L3"]
    costs = by_enumeration(network, kinds, lines, 2, **keys)
    priced = [kind | {"overnight_cost": 1e6} for kind in kinds]
    data = gridopt.device_siting(network, devices=priced, candidates=lines, count=2, gap=1e-7, **keys).data
    assert data.objective == pytest.approx(min(cost + len(sites) * 1e6 / 20 / 4380 for sites, cost in costs.items()))
    assert data.status == "optimal"
    for number, line in (sites[0] for sites in costs if len(sites) == 1):
        site, saving = data.sel(line=line).isel(device=number), costs[()] - costs[((number, line),)]
        assert site.saving_bound >= saving - 1e-3
        assert saving < 1e-3 if site.saving.isnull() else site.saving == pytest.approx(saving, abs=1e-2)


@pytest.mark.slow
@pytest.mark.guard
def test_two_shifters_equal_enumeration():
    network, lines = gridopt.Network.from_frames(**with_spare_units(4)), ["L0", "L2", "L3"]
    costs = by_enumeration(network, KINDS[1:2], lines, 2)
    data = gridopt.device_siting(network, devices=KINDS[1:2], candidates=lines, count=2, gap=1e-7).data
    assert data.objective == pytest.approx(min(costs.values()))
    assert data.objective < min(cost for sites, cost in costs.items() if len(sites) == 1) - 1


def test_hopeless_sites_are_skipped_with_a_bound():
    data = gridopt.device_siting(
        gridopt.Network.from_frames(**random_grid(4, quirks=False)), devices=KINDS[1:2], ranked_sites=1
    ).data
    assert data.saving.isnull().any()
    assert (data.saving_bound.where(data.saving.isnull(), 0) <= data.saving.max() + 1e-5 * data.objective).all()


@pytest.mark.slow
@pytest.mark.guard
def test_grid_that_needs_a_device_is_ranked_by_cost():
    network = double_circuit(generators={"p_nom": [300, 70]})
    keys = {"contingencies": ["AC"], "corrective": True}
    data = gridopt.device_siting(network, devices=KINDS[:1], **keys).data
    assert (data.without_devices, float(data.objective)) == ("infeasible", pytest.approx(140 * 10 + 60 * 50))
    with pytest.raises(gridopt.NoSolutionError, match="Infeasible with up to 1 device"):
        gridopt.device_siting(network, devices=KINDS[1:2], **keys)


@pytest.mark.slow
def test_commitment_held_from_the_run_without_devices_is_said_so():
    network = triangle(
        130.0,
        generators=table(
            name=["cheap", "dear"],
            bus=["A", "C"],
            p_nom=300.0,
            marginal_cost=[10, 50.0],
            committable=True,
            stand_by_cost=[0, 100.0],
        ),
    )
    held, free = (gridopt.device_siting(network, devices=KINDS[:1], unit_status=way) for way in ("held", "committed"))
    assert [held.data.objective, free.data.objective] == pytest.approx([1400, 1300])
    assert (held.study["unit_status"], "held as they are committed" in str(held)) == ("held", True)


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ([], "nothing to site"),
        ([KINDS[1], KINDS[1]], "given twice"),
        ([KINDS[3] | {"place": "most_loaded", "count": 1}], "chooses the lines itself"),
    ],
)
def test_bad_input_is_named(devices, words):
    with pytest.raises(gridopt.InputError, match=words):
        gridopt.device_siting(triangle(), devices=devices)


@pytest.mark.slow
@pytest.mark.guard
def test_switch_on_a_line_without_capacity_is_found_beside_an_unrated_line():
    """Closed, AC holds A and C at one angle, and the cheap unit can send nothing."""
    network = triangle(lines={"s_nom": [np.inf, 200, 80.0], "s_max_pu": [1, 1, 0.0]})
    data = gridopt.device_siting(network, devices=[gridopt.LineSwitch()]).data
    assert [data.objective, data.saving.sel(line="AC").item()] == pytest.approx([1500, 6000])


@pytest.mark.slow
@pytest.mark.guard
def test_check_catches_a_ranking_that_does_not_add_up():
    result = gridopt.device_siting(triangle(), devices=[KINDS[1] | {"overnight_cost": 1e6}])
    data = result.data
    shifted = {"site_cost": data.site_cost - 5, "saving": data.saving + 5, "saving_bound": data.saving_bound + 5}
    for change, rule in [
        ({"site_cost": data.site_cost + 1}, "saving"),
        (shifted, "saving"),
        ({"break_even_cost": 2 * data.break_even_cost}, "worth of a site"),
        ({"payback": 2 * data.payback}, "worth of a site"),
    ]:
        assert rule in {each.rule for each in gridopt.Result(data.assign(change), result.network).check().violations}


@pytest.mark.slow
@pytest.mark.guard
def test_own_kind_must_be_whole_and_its_range_is_said_to_be_unchecked(monkeypatch):
    monkeypatch.setattr("gridopt.assets.device.KINDS", {})

    class Nameless(gridopt.model.BoundedDevice):
        setting = "phase_shift"
        degrees: float

        def limit(self, data):
            return self.degrees

    class Own(Nameless):
        kind: ClassVar[str] = "own"

    with pytest.raises(gridopt.InputError, match="Give the class Nameless a kind"):
        Nameless(degrees=1)
    with pytest.raises(gridopt.InputError, match="no finite number from 0"):
        gridopt.device_siting(triangle(), devices=[Own(degrees=-1)])
    assert "taken as the result states it" in str(gridopt.device_siting(triangle(), devices=[Own(degrees=1)]).check())


def test_sites_that_cannot_be_studied_are_refused_with_a_way_out():
    with pytest.raises(gridopt.InputError, match=r'"AB" has no rating.*candidates'):
        gridopt.device_siting(
            triangle(lines={"s_nom": [np.inf, 200, 80.0]}), devices=KINDS[:1], contingencies=["AC"], corrective=True
        )
    units = {"p_nom": [300, 10.0], "committable": True}
    with pytest.raises(gridopt.NoSolutionError, match="no commitment to hold"):
        gridopt.device_siting(triangle(generators=units), devices=KINDS[3:], unit_status="held")


@pytest.mark.slow
@pytest.mark.guard
def test_siting_commits_units_by_default_and_a_headline_says_where_they_are_kept_on(caplog):
    """Kept on, `dear` gives 30 MW anyway, so no device saves anything. Committed, it can stop."""
    network = triangle(135.0, generators={"committable": True, "p_min_pu": [0, 0.1]})
    shifter = [KINDS[1] | {"max_angle": 5, "overnight_cost": 1e6}]
    committed = gridopt.device_siting(network, devices=shifter)
    assert (caplog.text, "That holds" in str(committed)) == ("", False)
    assert committed.data.operating_cost == pytest.approx(135 * 10)
    kept_on = gridopt.device_siting(network, devices=shifter, unit_status="on")
    assert (caplog.text, float(kept_on.data.operating_cost)) == ("", pytest.approx(105 * 10 + 30 * 50))
    for result in (kept_on, gridopt.dispatch(network)):
        assert "That holds with every committable unit kept on." in " ".join(str(result).split())
    assert "Use unit_commitment" in caplog.text


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize(("kind", "count"), [(1, 1), (0, 1), (1, 2)])
def test_long_commitment_rolls_and_finds_what_one_model_does(kind, count, monkeypatch):
    units = {"committable": True, "p_min_pu": [0, 0.1], "start_up_cost": [0, 200.0], "min_up_time": 2}
    network = triangle([100, 135, 135, 90, 160, 170, 80, 130.0], generators=units)
    keys = {"devices": [KINDS[kind] | {"overnight_cost": 1e5}], "count": count}
    expected = gridopt.device_siting(network, **keys).data
    for name, value in {"MAX_AT_ONCE": 4, "HORIZON": 3, "OVERLAP": 2}.items():
        monkeypatch.setattr(rolling, name, value)
    windows, solve = [], rolling.solve_as_one_model
    monkeypatch.setattr(rolling, "solve_as_one_model", lambda spec, *more: windows.append(spec) or solve(spec, *more))
    found = gridopt.device_siting(network, **keys).data
    assert max(spec.network.data.sizes["time"] for spec in windows) == 5
    assert found.objective == pytest.approx(float(expected.objective), rel=1e-3)
    assert found.saving.max() == pytest.approx(float(expected.saving.max()), rel=1e-3)
    assert found.bound <= expected.objective + 1e-6
    assert (found.saving_bound >= expected.saving.fillna(0) - 1e-3).all()
