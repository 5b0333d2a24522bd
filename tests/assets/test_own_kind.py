"""A kind of device that is defined outside the package, with a setting of its own."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridopt
from gridopt.assets import KINDS
from gridopt.model import BoundedDevice, GridModel, Setting, add_devices, add_flows, add_generation
from tests.grids import table, triangle


def per_kilovolt(data):
    return 1 / data.bus_v_nom.sel(bus=data.line_bus0)


class Booster(BoundedDevice):
    kind = "booster"
    setting = Setting("boost", "kV", "voltage in series", acts_on="series_voltage", factor=per_kilovolt)

    max_boost: float

    def limit(self, data):
        return self.max_boost


del KINDS["booster"]  # other tests list the package's own kinds
# On the triangle's 100 kV, 2 kV insert 20 MW, and each of those saves 20.
BOOSTER, SAVING = Booster(lines=["AC"], max_boost=2), 400


@pytest.mark.slow
@pytest.mark.guard
def test_result_holds_the_setting_in_its_own_unit_and_its_effect(tmp_path):
    gridopt.dispatch(triangle(), devices=[BOOSTER]).to_netcdf(tmp_path / "result.nc")
    result = gridopt.read_result(tmp_path / "result.nc")
    data = result.data.sel(line="AC")
    assert data.saving == pytest.approx(SAVING)
    assert (data.boost.item(), data.series_voltage.item(), data.boost_max) == pytest.approx((-2, -0.02, 2))
    assert (data.boost.attrs["units"], data.boost.attrs["long_name"]) == ("kV", "voltage in series")
    assert "effect of a setting" in result.check().rules


def test_check_catches_a_setting_that_does_not_give_its_effect():
    result = gridopt.dispatch(triangle(), devices=[BOOSTER])
    result.data.boost.values /= 2
    assert "effect of a setting" in str(result.check().violations[0])


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.parametrize("corrective", [False, True])
def test_under_outages_it_saves_what_the_same_voltage_saves(corrective):
    lines = triangle().data.line.values
    tables = {"name": [*lines, "AC2"], "bus0": list("ABAA"), "bus1": list("BCCC"), "x": 10.0}
    network = triangle(lines=table(**tables, s_nom=[200.0, 200.0, 60.0, 60.0]))
    keys = {"contingencies": "n-1", "corrective": corrective}
    ours = gridopt.dispatch(network, devices=[Booster(lines=["BC"], max_boost=2)], **keys).data
    theirs = gridopt.dispatch(network, devices=[gridopt.SeriesVoltage(lines=["BC"], max_voltage=0.02)], **keys).data
    assert ours.saving == pytest.approx(float(theirs.saving))
    assert ours.saving > 100
    if corrective:
        np.testing.assert_allclose(ours.outage_boost, 100 * ours.outage_series_voltage)
        assert ours.outage_boost.attrs["units"] == "kV"


@pytest.mark.slow
@pytest.mark.guard
def test_it_is_sited_beside_the_packages_own_kinds():
    kinds = [Booster(max_boost=2), gridopt.SeriesVoltage(max_voltage=0.005)]
    data = gridopt.device_siting(triangle(), devices=kinds).data
    assert data.placed.sum("line").to_series().to_dict() == {"booster": 1, "series_voltage": 0}
    np.testing.assert_allclose(data.saving.sel(line="AC"), [SAVING, SAVING / 4])
    assert abs(data.boost).max() == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.guard
def test_summary_figure_and_page_show_it_in_its_unit(tmp_path):
    result = gridopt.dispatch(triangle(), devices=[BOOSTER])
    assert "-2 kV" in str(result)
    assert " pu" not in str(result)
    ax = result.plot.settings(ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert (ax.get_xlabel(), ax.get_xlim()) == ("boost (kV)", pytest.approx((-2.1, 2.1)))
    result.to_html(tmp_path / "report.html")
    assert "-2 kV" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_it_shares_a_line_with_another_kind_in_a_composed_model():
    model = GridModel(triangle())
    add_generation(model)
    add_devices(model, [BOOSTER, gridopt.SeriesVoltage(lines=["AC"], max_voltage=0.01)])
    add_flows(model)
    result = gridopt.solve(model)
    assert result.data.series_voltage.sel(line="AC").item() == pytest.approx(-0.03)
    assert "-0.030 pu" in str(result)
    assert "-2 kV" in str(result)


@pytest.mark.parametrize(
    ("name", "acts_on", "said"),
    [
        ("flow", "phase_shift", "already uses"),
        ("iteration", "phase_shift", "already uses"),
        ("my tap", "phase_shift", "letters"),
        ("tap", "ratio", "Give one of"),
    ],
)
def test_bad_setting_is_refused(name, acts_on, said):
    with pytest.raises(gridopt.InputError, match=said):
        Setting(name, "1", "a test", acts_on)


def booster_with(own_setting):
    return type("Other", (Booster,), {"setting": own_setting, "__module__": __name__})


@pytest.mark.parametrize("name", ["direction", "flow_forward", "unity"])
def test_setting_may_bear_the_name_of_one_of_the_models_variables(name):
    other = booster_with(Setting(name, "kV", "a test", "series_voltage", factor=0.01))
    devices = [other(lines=["AC"], max_boost=2), gridopt.VariableReactance(lines=["AB"], capacitive=0, inductive=0)]
    assert gridopt.dispatch(triangle(), devices=devices, method="exact").data.saving == pytest.approx(SAVING)


def test_factors_in_a_pandas_series_are_matched_by_line():
    factors = pd.Series({"AC": 0.01, "BC": 0.001, "AB": 0.001})
    other = booster_with(Setting("boost", "kV", "a test", "series_voltage", factor=lambda _: factors))
    assert gridopt.dispatch(triangle(), devices=[other(lines=["AC"], max_boost=2)]).data.saving == pytest.approx(SAVING)


def test_setting_may_not_bear_the_name_of_anothers_limit():
    other = booster_with(Setting("boost_max", "kV", "a test", "series_voltage"))
    with pytest.raises(gridopt.InputError, match='2 different settings have the name "boost_max"'):
        gridopt.dispatch(triangle(), devices=[BOOSTER, other(lines=["AB"], max_boost=2)])
