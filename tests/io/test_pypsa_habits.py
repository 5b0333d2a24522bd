"""PyPSA's attributes on the triangle, where `cheap` can send 120 MW at 10 and `dear` gives the rest at 50."""

import numpy as np
import pandas as pd
import pytest

import gridopt
from tests.grids import table, tcsc, triangle, triangle_tables
from tests.oracles import pypsa_network

FUELS = {"generators": {"carrier": ["coal", "gas"]}, "carriers": table(name=["coal"], co2_emissions=1.0, so2=0.1)}
PLAIN = 120 * 10 + 30 * 50


def with_generator(**columns):
    """A third one, at C."""
    extra = table(name=["third"], bus="C", **columns)
    return {"generators": pd.concat([triangle_tables()["generators"], extra])}


def limits(**columns):
    return FUELS | {
        "global_constraints": table(name=[f"limit {n}" for n in range(len(columns["constant"]))], **columns)
    }


def with_line(**columns):
    return {"lines": pd.concat([triangle_tables()["lines"], table(name=["more"], bus0="A", bus1="C", **columns)])}


HABITS = {
    "shedding in kW": (with_generator(sign=1e-3, p_nom=1e4, marginal_cost=0.02), 1200 + 10 * 20 + 20 * 50),
    "generator that draws": (with_generator(sign=-1, p_nom=10, marginal_cost=-70), PLAIN + 10 * (50 - 70)),
    "load that gives": ({"loads": table(name=["town", "roofs"], bus="C", p_set=[150, 20], sign=[-1, 1])}, 1700),
    "infinite capacity": (with_generator(p_nom=np.inf, marginal_cost=20), 1200 + 30 * 20),
    "no circuit": (with_line(type="Al/St 240/40 4-bundle 380.0", length=9.0, num_parallel=0, s_nom=0), PLAIN),
    "third port": (
        {"links": table(name=["k"], bus0="A", bus1="C", bus2="C", p_nom=10, efficiency=0.5, efficiency2=0.3)},
        130 * 10 + 22 * 50,
    ),
    "process": (
        {"processes": table(name=["k"], bus0="A", bus1="C", p_nom=10, rate0=-2, rate1=0.8)},
        140 * 10 + 22 * 50,
    ),
    "e_sum_max": ({"generators": {"e_sum_max": [100, np.inf]}}, 100 * 10 + 50 * 50),
    "e_sum_min": ({"generators": {"e_sum_min": [0, 70]}}, 80 * 10 + 70 * 50),
    "operational limit": (
        limits(type="operational_limit", carrier_attribute="gas", sense=">=", constant=[60]),
        90 * 10 + 60 * 50,
    ),
    "two pollutants": (
        limits(carrier_attribute=["co2_emissions", "so2"], sense="<=", constant=[110, 9.5]),
        95 * 10 + 55 * 50,
    ),
    "constraint without a type": (limits(type="", sense="<=", constant=[5]), PLAIN),
    "DC grid": ({"buses": {"carrier": "DC"}, "lines": {"r": [1, 2, 2]}}, 400 / 3 * 10 + 50 / 3 * 50),
    "angle limit of a line that is not AC": ({"lines": {"v_ang_max": 0.1, "carrier": "cable"}}, PLAIN),
    "round-off": ({"generators": {"p_min_pu": [0, 0.2], "p_max_pu": [1, 0.2 - 1e-12]}}, 90 * 10 + 60 * 50),
    "shunt that only a power flow counts": ({"shunt_impedances": table(name=["s"], bus="C", g=1e-3)}, PLAIN),
    "no generator": (
        {"generators": None, "stores": table(name=["tank"], bus="C", e_nom=200, e_initial=200, marginal_cost=3)},
        150 * 3,
    ),
    "snapshot without weight": (
        {
            "load": [150, 700],
            "snapshots": pd.DataFrame({"objective": [1, 0], "stores": [1, 0]}),
            "stores": table(name=["tank"], bus="C", e_nom=10, e_initial=10),
        },
        120 * 10 + 20 * 50,
    ),
}


@pytest.mark.parametrize("name", HABITS)
def test_habit_costs_what_a_hand_calculation_gives(name, tmp_path):
    changes, cost = HABITS[name]
    result = gridopt.dispatch(triangle(**changes))
    assert result.data.objective == pytest.approx(cost)
    result.to_netcdf(tmp_path / "result.nc")
    assert gridopt.read_result(tmp_path / "result.nc").network.data.equals(result.network.data)


def test_transformers_between_dc_buses_divide_flows_by_resistance():
    transformers = triangle_tables()["lines"].assign(x=0.1, r=[0.02, 0.04, 0.016])  # 1, 2 and 2 on a common base
    network = triangle(buses={"carrier": "electricity"}, lines=None, transformers=transformers)
    assert gridopt.dispatch(network).data.objective == pytest.approx(400 / 3 * 10 + 50 / 3 * 50)
    with pytest.raises(gridopt.InputError, match='"AC" is part of a DC grid'):
        gridopt.dispatch(network, devices=[tcsc(["AC"])])
    with pytest.raises(gridopt.InputError, match="carrier is not AC"):
        gridopt.power_flow(network)


def test_typed_transformer_keeps_its_series_of_shifts():
    typed = table(name=["with", "without"], bus0="A", bus1="B", type="25 MVA 110/20 kV", phase_shift=7.0)
    network = triangle([1, 1], transformers=typed, series={"transformers-phase_shift": pd.DataFrame({"with": [4, 6]})})
    assert network.data.line_phase_shift.values[:, -2:].tolist() == [[4, 150], [6, 150]]


def test_live_network_keeps_series_that_equal_the_default():
    reference = pypsa_network(triangle_tables())
    reference.add("Load", "mill", bus="C", p_set=60)
    reference.generators["p_max_pu"] = reference.lines["s_max_pu"] = 0.5
    reference.set_scenarios({"open": 0.5, "closed": 0.5})
    reference.loads_t.p_set["closed", "mill"] = 0.0
    for scenario in reference.scenarios:
        reference.generators_t.p_max_pu[scenario, "cheap"] = reference.lines_t.s_max_pu[scenario, "AC"] = 1.0
    reference.generators_t.marginal_cost["open", "cheap"] = 0.0
    assert gridopt.dispatch(reference).data.objective == pytest.approx((90 * 50 + PLAIN) / 2)


def test_results_of_a_solved_network_and_shortened_sheets_are_understood(tmp_path, caplog):
    tables = triangle_tables() | {
        "network": table(name=["solved"], pypsa_version="1.4.0"),
        "storage_units": table(name=["lake"], bus="C", p_nom=100, state_of_charge_initial=60),
        "storage_units-soc_set": pd.DataFrame({"lake": [20.0]}),
        "storage_units-eff_dispatch": pd.DataFrame({"lake": [0.5]}),
        "generators-marginal_cost_piecew": pd.DataFrame({"cheap": [1.0]}),
        "lines-loss": pd.DataFrame({"AC": [1.0]}),
        "lines-mu_own_rule": pd.DataFrame({"AC": [1.0]}),
    }
    with pd.ExcelWriter(tmp_path / "solved.xlsx") as book:
        for name, frame in tables.items():
            frame.to_excel(book, sheet_name=name)
    assert gridopt.dispatch(tmp_path / "solved.xlsx").data.objective == pytest.approx(120 * 10 + 10 * 50)
    assert [record.getMessage().split('"')[1] for record in caplog.records] == ["lines-mu_own_rule"]


def test_check_catches_each_limit_that_spans_the_horizon():
    result = gridopt.dispatch(triangle([150, 150], **FUELS))
    stricter = {
        "total energy": {"generators": {"e_sum_max": [200, np.inf]}},
        'global constraint "limit 0"': limits(carrier_attribute="so2", sense="<=", constant=[20]),
        "completeness": {"generators": {"maintainable": [True, False], "maintenance_duration": 1}},
    }
    for rule, changes in stricter.items():
        report = gridopt.Result(result.data, triangle([150, 150], **changes)).check()
        assert {violation.rule for violation in report.violations} == {rule}


def test_maintenance_goes_where_it_costs_least_and_the_check_counts_it():
    units = {"maintainable": [True, False], "maintenance_duration": 2}
    result = gridopt.dispatch(triangle([150, 20, 30, 150], generators=units))
    assert result.data.objective == pytest.approx(2 * PLAIN + 50 * 50)
    shortened = result.data.maintenance.where(result.data.time != 2, 0)
    report = gridopt.Result(result.data.assign(maintenance=shortened), result.network).check()
    assert {violation.rule for violation in report.violations} == {"maintenance"}


def test_link_hands_its_state_from_one_rolling_window_to_the_next():
    """Once started for the peak, the link must run at 20 MW for three snapshots."""
    keys = {"committable": True, "p_min_pu": 1.0, "min_up_time": 3, "up_time_before": 0, "marginal_cost": 1}
    network = triangle([150, 50, 50, 50], links=table(name=["k"], bus0="A", bus1="C", p_nom=20, **keys))
    data = gridopt.unit_commitment(network, horizon=1).data
    assert data.link_committed.values.ravel().tolist() == [1, 1, 1, 0]
