"""PyPSA's networks in, its answers, and back out."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import gridopt
from tests.grids import random_system, seeds, table, tcsc, triangle, triangle_tables
from tests.oracles import by_pypsa, pypsa_network

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.mark.slow
@given(seeds)
def test_random_system_costs_what_pypsa_finds(seed):
    reference = pypsa_network(random_system(seed))
    network = gridopt.read_network(reference)
    result = gridopt.dispatch(network)
    assert result.data.objective == pytest.approx(by_pypsa(reference))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "big_m"])
@given(seed=seeds)
def test_devices_and_commitment_work_beside_storage_and_links(method, seed):
    tables = random_system(seed)
    tables["generators"].loc[["G0", "G1"], ["committable", "p_min_pu", "stand_by_cost"]] = True, 0.2, 100.0
    network = gridopt.Network.from_frames(**tables)
    expected = by_pypsa(pypsa_network(tables))
    assert gridopt.unit_commitment(network, method=method, gap=0).data.objective == pytest.approx(expected)
    assert (
        gridopt.unit_commitment(network, method=method, devices=[tcsc(["L1", "L2"])], gap=0).data.objective
        <= expected + 1e-4
    )


@pytest.mark.slow
@given(seeds)
def test_modules_beside_storage_cost_what_dispatch_finds_with_their_range(seed):
    network = gridopt.Network.from_frames(**random_system(seed))
    data = gridopt.dfacts_allocation(network, budget=1000, module_cost=0, gap=1e-6).data
    expected = gridopt.dispatch(network, devices=[tcsc(["L0"], 0.2, 0.2)], method="exact", gap=0).data.objective
    assert data.objective * network.data.time_weight.sum() == pytest.approx(float(expected), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".nc", ""])
def test_files_go_from_pypsa_and_back_to_it(suffix, tmp_path):
    reference = pypsa_network(random_system(3))
    expected = by_pypsa(reference)
    (reference.export_to_netcdf if suffix else reference.export_to_csv_folder)(tmp_path / f"theirs{suffix}")
    gridopt.write_network(tmp_path / f"theirs{suffix}", tmp_path / f"ours{suffix}")
    assert by_pypsa(type(reference)(tmp_path / f"ours{suffix}")) == pytest.approx(expected)


@pytest.mark.slow
def test_scenarios_may_differ_in_series_single_values_and_the_co2_limit():
    reference = pypsa_network(random_system(1))
    reference.set_scenarios({"low": 0.3, "high": 0.7})
    reference.loads_t.p_set["high"] = reference.loads_t.p_set["high"] * 1.2
    reference.generators.loc[("low", "G1"), "marginal_cost"] = 1.0
    reference.global_constraints.loc[("high", "CO2"), "constant"] = 50.0
    network = gridopt.read_network(reference)
    assert gridopt.dispatch(network).data.objective == pytest.approx(expected := by_pypsa(reference))
    assert by_pypsa(gridopt.to_pypsa(network)) == pytest.approx(expected)
    reference.generators.loc[("low", "G1"), "bus"] = "isle"
    with pytest.raises(gridopt.InputError, match='bus of "G1" differs by scenario'):
        gridopt.read_network(reference)


@pytest.mark.slow
@pytest.mark.guard
def test_extendable_capacities_are_refused_or_fixed():
    tables = triangle_tables()
    tables["lines"] = tables["lines"].assign(s_nom_extendable=[False, False, True], capital_cost=1.0)
    reference = pypsa_network(tables)
    with pytest.raises(gridopt.InputError, match='s_nom is extendable for "AC"'):
        gridopt.dispatch(reference)
    with pytest.raises(gridopt.InputError, match="Optimise the network first"):
        gridopt.dispatch(reference, extendable="optimised")
    by_pypsa(reference)
    costs = [float(gridopt.dispatch(reference, extendable=way).data.objective) for way in ("given", "optimised")]
    assert costs == pytest.approx([120 * 10 + 30 * 50, 150 * 10])


@pytest.mark.slow
@pytest.mark.guard
def test_standard_types_give_pypsas_impedances():
    tables = random_system(2)
    tables["transformers"]["active"] = True
    reference = pypsa_network(tables)
    data = gridopt.read_network(reference).data
    reference.transformers["model"] = "pi"
    reference.calculate_dependent_values()
    for row, line in ((reference.lines.loc["L0"], "L0"), (reference.transformers.loc["typed"], "typed")):
        own = data.sel(line=line)
        assert [own.line_x * own.line_tap_ratio / 100, own.line_r / 100, own.line_b * 100] == pytest.approx(
            [row.x_pu_eff, row.r_pu, row.b_pu]
        )
    assert data.line_phase_shift.sel(line="typed") == 150


@pytest.mark.slow
@pytest.mark.guard
def test_solved_hour_gives_the_same_flows_in_pypsas_lpf():
    pytest.importorskip("pypsa")
    devices = [
        tcsc(["L1"]),
        gridopt.PhaseShifter(lines=["L2"], max_angle=2),
        gridopt.SeriesVoltage(lines=["L0"], max_voltage=0.02),
    ]
    result = gridopt.dispatch(gridopt.Network.from_frames(**random_system(4)), devices=devices)
    assert all(result.data[name].any() for name in ("reactance_change", "phase_shift", "series_voltage"))
    hour = gridopt.to_pypsa(result.solved_network(time=2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        hour.lpf()
    flows = pd.concat([hour.lines_t.p0, hour.transformers_t.p0.rename(columns={"L1": "transformer L1"})], axis=1)
    assert flows[result.data.line.values].to_numpy()[0] == pytest.approx(result.data.flow.values[0, 2], abs=1e-6)


def test_layout_before_version_1_holds_no_unit_by_a_single_p_set(tmp_path, caplog):
    """PyPSA 0.2x has the labels in `snapshots` itself."""
    old = {
        f"{key}_{name}": (f"{key}_i", column.to_numpy())
        for key, frame in triangle_tables().items()
        for name, column in frame.items()
    }
    old |= {f"{key}_i": frame.index.to_numpy(dtype=str) for key, frame in triangle_tables().items()}
    old |= {"snapshots": pd.date_range("2020", periods=2, freq="h"), "snapshots_weightings": ("snapshots", [1.0, 2.0])}
    old |= {"generators_p_set": ("generators_i", [1.0, 2.0])}
    xr.Dataset(old, attrs={"network_pypsa_version": "0.25.1"}).to_netcdf(tmp_path / "old.nc")
    result = gridopt.dispatch(tmp_path / "old.nc")
    assert result.data.objective == pytest.approx(3 * 2700)
    assert list(result.network.data.generator_p_scheduled) == [1, 2]


def test_storage_and_the_co2_limit_are_named_when_they_cannot_be_met():
    lake = table(name=["lake"], bus="C", p_nom=10.0, max_hours=9.0, state_of_charge_set=50.0)
    with pytest.raises(gridopt.NoSolutionError, match="Storage or a link cannot keep"):
        gridopt.dispatch(triangle(storage_units=lake))
    limit = {
        "carriers": table(name=["coal"], co2_emissions=1.0),
        "global_constraints": table(name=["CO2"], sense="<=", constant=5.0),
    }
    with pytest.raises(gridopt.NoSolutionError, match="without the network's CO2 limit"):
        gridopt.dispatch(triangle(generators={"carrier": "coal"}, **limit))


@pytest.mark.slow
@pytest.mark.guard
def test_check_catches_storage_links_and_co2():
    result = gridopt.dispatch(gridopt.Network.from_frames(**random_system(3)))
    for name, rule in {
        "state_of_charge": "energy balance",
        "link_p": "link limit",
        "p": "CO2 limit",
        "spill": "storage power",
    }.items():
        changed = gridopt.Result(result.data.assign({name: result.data[name] + 100}), result.network)
        assert rule in {violation.rule for violation in changed.check().violations}


def test_links_and_optimised_shifts_count_in_loadability():
    cable = table(name=["cable"], bus0="A", bus1="C", p_nom=20.0, efficiency=0.5)
    network = triangle(100.0, generators={"p_nom": [300, 0]}, lines={"length": 9}, links=cable)
    assert gridopt.loadability(network, max_modules=0).data.loadability == pytest.approx(1.3)
    with pytest.raises(gridopt.InputError, match='Link "cable"'):
        gridopt.robust_pst(network)


@pytest.mark.slow
def test_scigrid_costs_what_pypsa_finds(reference_data):
    assert gridopt.dispatch(reference_data / "scigrid-de.nc").data.objective == pytest.approx(6684817.32)
    assert np.isfinite(gridopt.read_network(reference_data / "scigrid-de.nc").data.bus_x).all()


def test_what_a_live_network_keeps_out_of_its_files_is_not_lost():
    reference, kind = pypsa_network(triangle_tables()), "243-AL1/39-ST1A 110.0"
    reference.line_types.loc[kind, "x_per_length"] = 0.9
    reference.lines.loc["AC", ["type", "length"]] = [kind, 30]
    assert gridopt.read_network(reference).data.line_x.sel(line="AC") == pytest.approx(0.27)
    reference.set_scenarios({"a": 0.5, "b": 0.5})
    reference.set_risk_preference(alpha=0.5, omega=0.5)
    with pytest.raises(gridopt.InputError, match="risk preference"):
        gridopt.read_network(reference)


@pytest.mark.slow
@pytest.mark.guard
def test_optimised_capacities_may_all_be_0():
    reference = pypsa_network(triangle_tables())
    reference.add("StorageUnit", "dear", bus="C", p_nom=5, p_nom_extendable=True, capital_cost=1e6)
    by_pypsa(reference)
    assert gridopt.read_network(reference, extendable="optimised").data.storage_p_nom.values.tolist() == [0]
