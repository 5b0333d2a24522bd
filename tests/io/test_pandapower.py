"""These need pandapower, and so run in the environment with pandas 2."""

import json

import numpy as np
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


CASES = {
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
    assert len(theirs) > len(net.bus) / 2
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
        losses = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo"))
        assert data.losses.sum() - data.losses.sel(line=data.line.str.startswith("switch")).sum() == pytest.approx(
            losses, rel=1e-5
        )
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
    with pytest.raises(gridopt.InputError, match=r"(?s)trafo3w 0: this kind.*impedance.*xward 0 and 1"):
        gridopt.read_network(networks.example_multivoltage())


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
