"""These need pandapower, and so run in the environment with pandas 2."""

import json

import numpy as np
import pandas as pd
import pytest

import gridopt

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


def everything():
    """Both kinds of tap, all kinds of switch, a dead island, and every element that is read."""
    net = networks.example_simple()
    far, lone, behind = (pp.create_bus(net, 20, name=name) for name in ("far", "lone", "behind"))
    pp.create_load(net, lone, 1.0, name="dead")
    pp.create_switch(net, 4, behind, "b", z_ohm=0.4)
    pp.create_line(net, behind, far, 3.0, "NA2XS2Y 1x240 RM/25 12/20 kV", parallel=2, df=0.8)
    pp.create_storage(net, far, -0.7, 2.0, q_mvar=0.2)
    pp.create_shunt(net, far, -0.3, p_mw=0.01, vn_kv=21, step=2, max_step=2)
    net.trafo["tap_pos"] = 2
    for side, kind in (("lv", "Ratio"), ("hv", "Ideal")):
        steps = {
            "tap_step_percent": 1.5 if kind == "Ratio" else np.nan,
            "tap_step_degree": 20.0 if kind == "Ratio" else 0.5,
        }
        pp.create_transformer_from_parameters(
            net,
            1,
            far,
            20,
            115,
            21,
            0.4,
            11,
            15,
            0.1,
            150,
            tap_side=side,
            tap_neutral=0,
            tap_pos=-2,
            tap_changer_type=kind,
            **steps,
        )
    return net


def equivalents():
    """Every composite element. One three-winding transformer has its tap at the star point, and one an open switch."""
    net = networks.example_multivoltage()
    ends = net.trafo3w.loc[0, ["hv_bus", "mv_bus", "lv_bus"]].tolist()
    for side, at_star in (("mv", True), ("hv", True), ("lv", False)):
        sizes = (110, 20, 10, 40, 15, 25, 10.1, 9.1, 11.3, 0.26, 0.03, 0.04, 20, 0.5, 30, 30)
        taps = {"tap_step_percent": 1.2, "tap_step_degree": 0.0, "tap_pos": 2, "tap_neutral": 0}
        index = pp.create_transformer3w_from_parameters(
            net, *ends, *sizes, tap_side=side, tap_at_star_point=at_star, tap_changer_type="Ratio", **taps
        )
    pp.create_switch(net, ends[1], index, "t3", closed=False)
    pp.create_ward(net, ends[0], 3, 1, 2, -1)
    pp.create_asymmetric_load(net, ends[1], 0.2, 0.3, 0.1, 0.05, scaling=0.9)
    pp.create_asymmetric_sgen(net, ends[1], 0.1, 0.4)
    pp.create_motor(net, ends[2], 1.5, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_load(net, ends[1], 2.0, q_mvar=0.5, controllable=True, min_p_mw=1, max_p_mw=3)
    pp.create_dcline(net, ends[2], ends[0], -2.0, 3.0, 0.05, 1.0, 1.02)
    return net


CASES = {
    "multivoltage": networks.example_multivoltage,
    "equivalents": equivalents,
    "everything": everything,
    "cigre": lambda: networks.create_cigre_network_mv(with_der="all"),
    "cigre hv": networks.create_cigre_network_hv,
    "oberrhein": networks.mv_oberrhein,
    "case118": networks.case118,
    "pegase": networks.case1354pegase,
}


def voltages(net, data):
    """Of the buses that no switch merged away."""
    names = (
        net.bus.name.astype(str)
        if set(net.bus.name.astype(str)) & set(data.bus.values) and net.bus.name.is_unique
        else net.bus.index.astype(str).to_series(index=net.bus.index)
    )
    theirs = net.res_bus[names.isin(data.bus.values)]
    own = data.sel(bus=names[theirs.index].to_numpy())
    assert len(theirs) > len(net.bus) / 3
    return (own.v_mag * np.exp(1j * np.deg2rad(own.v_ang))).values.ravel(), (
        theirs.vm_pu * np.exp(1j * np.deg2rad(theirs.va_degree))
    ).to_numpy()


@pytest.mark.parametrize("name", CASES)
def test_voltages_and_losses_are_pandapowers_from_the_object_and_from_json(name, tmp_path):
    net = CASES[name]()
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-9, numba=False)
    for source in (net, tmp_path / "net.json"):
        data = gridopt.power_flow(source).data
        np.testing.assert_allclose(*voltages(net, data), atol=1e-6, rtol=0)
        losses = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w", "impedance"))
        is_counted = ~data.line.str.startswith("switch") & ~data.line.str.startswith("xward")
        assert data.losses.sel(line=is_counted).sum() == pytest.approx(losses, rel=1e-5)
    if name == "cigre":
        assert 100 * data.loading.values[0, 0, : len(net.line)] == pytest.approx(net.res_line.loading_percent, abs=1e-4)


def test_reactive_limits_are_pandapowers():
    net = networks.case118()
    pp.runpp(net, enforce_q_lims=True, tolerance_mva=1e-9, numba=False)
    np.testing.assert_allclose(*voltages(net, gridopt.power_flow(net, reactive_limits=True).data), atol=1e-6, rtol=0)


def test_dispatch_costs_what_pandapower_finds():
    net = networks.case30()
    pp.rundcopp(net)
    assert gridopt.dispatch(net).data.objective == pytest.approx(net.res_cost, rel=1e-6)


def test_other_elements_are_refused_by_name():
    net = networks.case9()
    pp.create_svc(net, 4, 1, -10, 1.0, 140)
    with pytest.raises(gridopt.InputError, match="svc 0: this kind"):
        gridopt.read_network(net)


def two_buses(**line):
    """The grid sells at 10, behind a line of 38.1 MW. The town draws 60 MW."""
    net = pp.create_empty_network()
    grid, town = pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, grid, town, 10, 0.1, 0.4, 10, 0.2, **({"max_loading_percent": 100} | line))
    pp.create_poly_cost(net, pp.create_ext_grid(net, grid, min_p_mw=0, max_p_mw=500), "ext_grid", 10)
    pp.create_load(net, town, 60)
    return net


LINE = 0.2 * 110 * 3**0.5


@pytest.mark.parametrize("kind", ["gen", "sgen"])
def test_controllable_generator_without_a_maximum_has_none(kind, caplog):
    net = two_buses()
    unit = getattr(pp, f"create_{kind}")(net, 1, p_mw=5, controllable=True, min_p_mw=0)
    pp.create_poly_cost(net, unit, kind, 40)
    assert gridopt.dispatch(net).data.objective == pytest.approx(LINE * 10 + (60 - LINE) * 40)
    assert caplog.text == ""


@pytest.mark.parametrize("kind", ["load", "storage", "dcline"])
def test_what_draws_power_at_a_price_costs_what_pandapower_finds(kind):
    net = two_buses()
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200, controllable=True), "gen", 40)
    limits = {"controllable": True, "min_p_mw": 2, "max_p_mw": 25}
    create = {
        "load": lambda: pp.create_load(net, 0, 5, **limits),
        "storage": lambda: pp.create_storage(net, 0, 5, 100, **limits),
        "dcline": lambda: pp.create_dcline(net, 0, 1, 5, 0, 0, 1, 1, max_p_mw=12),
    }
    pp.create_poly_cost(net, create[kind](), kind, 3 if kind == "dcline" else -30)
    drawn = 12 * (10 + 3 - 40) if kind == "dcline" else 25 * (10 - 30)
    assert gridopt.dispatch(net).data.objective == pytest.approx(LINE * 10 + (60 - LINE) * 40 + drawn)
    if kind != "dcline":  # its DC OPF does not join the two ends of one
        pp.rundcopp(net)
        assert net.res_cost == pytest.approx(LINE * 10 + (60 - LINE) * 40 + drawn, rel=1e-5)


def test_each_deliberate_difference_from_its_opf_is_told_once(caplog):
    net = two_buses(max_loading_percent=np.nan)
    for _ in range(2):
        pp.create_sgen(net, 1, 20)
    assert gridopt.dispatch(net).data.objective == pytest.approx(20 * 10)
    assert [caplog.text.count(words) for words in ("no max_loading_percent", "not controllable")] == [1, 1]
    net.line["max_loading_percent"], net.sgen["p_mw"] = np.inf, 0.0
    assert gridopt.dispatch(net).data.objective == pytest.approx(60 * 10)


def test_classes_that_a_file_names_are_never_loaded(tmp_path):
    content = json.loads(pp.to_json(networks.case9()))
    content["_object"]["note"] = {"_module": "pathlib", "_class": "Path.touch", "_object": str(tmp_path / "ran")}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert gridopt.read_network(tmp_path / "net.json").data.sizes["bus"] == 9
    assert not (tmp_path / "ran").exists()


def test_storage_that_is_not_controllable_keeps_its_set_point():
    net = networks.example_simple()
    pp.create_storage(net, 4, 5, 100, soc_percent=50, controllable=False)
    data = gridopt.dispatch(net).data
    assert (data.storage_charge - data.storage_dispatch).item() == pytest.approx(5)


def feeder():
    """The losses are lower at a higher voltage, and where the reactive power is made beside the load."""
    net = pp.create_empty_network()
    source, town = (pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1) for _ in range(2))
    pp.create_ext_grid(net, source, vm_pu=1.01, min_p_mw=0, max_p_mw=200, min_q_mvar=-200, max_q_mvar=200)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_line_from_parameters(net, source, town, 30, 0.2, 0.4, 0, 1, max_loading_percent=100)
    pp.create_load(net, town, 60, 30)
    return net


LIMITS = {"min_p_mw": 0, "max_p_mw": 10, "min_q_mvar": -40, "max_q_mvar": 40}
REACTIVE_RULES = {
    "voltage of the external grid": lambda net: pp.create_sgen(net, 1, 0, controllable=True, **LIMITS),
    "voltage of a generator": lambda net: pp.create_gen(net, 1, 5, vm_pu=0.97, controllable=False, **LIMITS),
    "reactive set point": lambda net: pp.create_sgen(net, 1, 5, q_mvar=-8, controllable=False),
    "reactive cost": lambda net: pp.create_poly_cost(
        net, pp.create_sgen(net, 1, 0, controllable=True, **LIMITS), "sgen", 30, cq2_eur_per_mvar2=0.02
    ),
}


@pytest.mark.parametrize("rule", REACTIVE_RULES)
def test_optimal_power_flow_costs_what_pandapower_finds(rule):
    REACTIVE_RULES[rule](net := feeder())
    found = gridopt.optimal_power_flow(net).data
    pp.runopp(net, numba=False)
    assert found.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert found.v_mag.values.ravel() == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-4)


def test_capability_curve_gives_the_reactive_limits_at_the_set_point():
    net = feeder()
    curve = {"id_q_capability_curve": 0, "p_mw": [0, 10.0], "q_min_mvar": [-8, -4.0], "q_max_mvar": [20, 10.0]}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    pp.create_gen(net, 1, 5, id_q_capability_characteristic=0, reactive_capability_curve=True, **LIMITS)
    data = gridopt.read_network(net).data
    assert (data.generator_q_min[-1], data.generator_q_max[-1]) == (-6, 15)


def test_n_minus_1_takes_one_of_the_parallel_circuits():
    """One circuit carries 190 MW, and so the whole load."""
    net = feeder()
    net.line["parallel"] = 2
    data = gridopt.dispatch(net, contingencies="n-1").data
    assert (data.sizes["outage"], data.objective) == (1, pytest.approx(600))
