"""PyPSA networks that use its attributes, one habit at a time. Each function adds one to a small congested grid."""

import numpy as np
import pandas as pd

from tests.grids import random_grid
from tests.oracles import pypsa_network

HOURS = 5


def base(seed):
    """Every bus has a costly unit and a costly sink to fall back on, so that most additions leave it feasible."""
    network, rng = pypsa_network(random_grid(seed, HOURS, quirks=False)), np.random.default_rng([seed, 5])
    buses = network.buses.index
    network.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    network.generators["carrier"] = rng.choice(["coal", "gas"], len(buses))
    network.generators["efficiency"] = rng.uniform(0.3, 0.6, len(buses))
    network.add("Generator", "spare " + buses, bus=list(buses), p_nom=500, marginal_cost=200)
    network.add("Generator", "sink " + buses, bus=list(buses), p_nom=500, p_min_pu=-1, p_max_pu=0, marginal_cost=-60)
    network.snapshot_weightings[:] = rng.choice([1.0, 2.0], (HOURS, 3))
    return network


def series(rng, low, high):
    return rng.uniform(low, high, HOURS)


def commitment(rng):
    return {
        "committable": True,
        "start_up_cost": rng.uniform(0, 200),
        "shut_down_cost": rng.uniform(0, 50),
        "min_up_time": rng.integers(0, 4),
        "up_time_before": rng.integers(0, 3),
        "stand_by_cost": rng.uniform(10, 150),
    }


def ramps(rng):
    given = {"ramp_limit_up": rng.uniform(0.1, 0.4), "ramp_limit_down": rng.uniform(0.1, 0.4)}
    return given | {"ramp_limit_start_up": rng.uniform(0.4, 0.8), "ramp_limit_shut_down": rng.uniform(0.4, 0.8)}


def cheap_island(n, name, carrier="gas"):
    n.add("Bus", name, carrier=carrier)
    n.add("Generator", name, bus=name, p_nom=1000, marginal_cost=1)


def series_that_equal_the_default(n, rng):
    n.add("Load", "closed mill", bus="0", p_set=60)
    n.add("Generator", "wind", bus="1", p_nom=30, p_max_pu=0.2, marginal_cost=70)
    n.lines.loc["L1", "s_max_pu"] = 0.1
    n.loads_t.p_set["closed mill"] = 0.0
    n.generators_t.p_max_pu["wind"] = 1.0
    n.generators_t.marginal_cost["wind"] = 0.0
    n.lines_t.s_max_pu["L1"] = 1.0


def signs(n, rng):
    n.add("Generator", "in kW", bus="0", sign=1e-3, p_nom=2e4, marginal_cost=2e-3, ramp_limit_up=0.3, p_init=100.0)
    n.generators.loc["in kW", ["carrier", "efficiency", "e_sum_max"]] = "gas", 900.0, 9e4
    n.add("Generator", "smelter", bus="1", sign=-1, p_nom=40, p_max_pu=series(rng, 0.2, 1), marginal_cost=-70)
    n.generators.loc["smelter", ["ramp_limit_up", "ramp_limit_down"]] = 0.1, 0.5
    n.add("Load", "rooftops", bus="2", sign=1, p_set=series(rng, 0, 20))
    n.add("StorageUnit", "in GW", bus="0", sign=1e3, p_nom=0.01, max_hours=2, state_of_charge_initial=0.01)
    n.add("Store", "upside down", bus="1", sign=-1, e_nom=15, e_initial=5, marginal_cost=1)


def committed_sink(n, rng):
    keys = commitment(rng) | ramps(rng) | {"min_down_time": rng.integers(0, 3)}
    n.add("Generator", "furnace", bus="2", sign=-2, p_nom=30, p_min_pu=0.3, marginal_cost=series(rng, -200, 0), **keys)


def infinite_capacities(n, rng):
    n.add("Generator", "shedding", bus="0", p_nom=np.inf, marginal_cost=30, ramp_limit_up=0.5)
    n.add("Generator", "export", bus="1", p_nom=np.inf, p_min_pu=-1, p_max_pu=0, marginal_cost=45)
    n.add("Bus", "cavern", carrier="H2")
    n.add("Store", "cavern", bus="cavern", e_nom=np.inf, e_initial=50)
    n.add("Link", "turbine", bus0="cavern", bus1="2", p_nom=np.inf, efficiency=0.5)


def line_without_circuits(n, rng):
    n.add("Line", "planned", bus0="0", bus1="2", type="Al/St 240/40 4-bundle 380.0", length=50, num_parallel=0)


def zero_reactance(n, rng):
    n.lines.loc["L1", "x"] = 0.0
    n.add("Bus", "bay", v_nom=100)
    n.add("Line", "coupler", bus0="bay", bus1="0", s_nom=10)
    n.add("Generator", "at bay", bus="bay", p_nom=50, marginal_cost=1)


def further_ports(n, rng):
    cheap_island(n, "fuel")
    n.add("Bus", ["heat", "air"], carrier=["heat", "co2"])
    n.add("Load", "heat", bus="heat", p_set=series(rng, 5, 20))
    n.add("Generator", "boiler", bus="heat", p_nom=50, marginal_cost=40)
    n.add("Store", "air", bus="air", e_nom=rng.uniform(10, 60))
    ports = {"bus0": "fuel", "bus1": "0", "bus2": "heat", "bus3": "air"}
    n.add("Link", "chp", **ports, p_nom=60, efficiency=0.4, efficiency2=series(rng, 0.2, 0.5), efficiency3=0.2)
    n.add("Link", "engine", bus0="fuel", bus1="1", p_nom=10, efficiency=0.3)


def process(n, rng):
    cheap_island(n, "waste")
    ports = {"bus0": "waste", "bus1": "1", "bus2": "2"}
    n.add("Process", "engine", **ports, p_nom=20, rate0=-2.5, rate1=series(rng, 0.5, 1), rate2=-0.1, delay1=2)


def delays(n, rng):
    cheap_island(n, "harbour")
    for name, cyclic in (("ship", True), ("barge", False)):
        keys = {"delay": rng.integers(1, 4), "cyclic_delay": cyclic, "efficiency": series(rng, 0.5, 1)}
        n.add("Link", name, bus0="harbour", bus1="2", p_nom=15, p_max_pu=series(rng, 0, 1), **keys)


def ramping_link(n, rng):
    cheap_island(n, "dam")
    n.add("Link", "penstock", bus0="dam", bus1="1", p_nom=60, ramp_limit_up=0.1, ramp_limit_down=0.2, p_init=5.0)


def committed_link(n, rng):
    cheap_island(n, "mine")
    keys = commitment(rng) | ramps(rng) | {"min_down_time": rng.integers(0, 3), "marginal_cost": series(rng, 0, 60)}
    n.add("Link", "lignite", bus0="mine", bus1="0", p_nom=60, p_min_pu=0.4, efficiency=0.9, **keys)


def modules(n, rng):
    keys = commitment(rng) | (ramps(rng) if rng.random() < 0.5 else {}) | {"min_down_time": rng.choice([0, 0, 2])}
    n.add("Generator", "engines", bus="1", p_nom=60, p_nom_mod=20, p_min_pu=0.8, marginal_cost=3, **keys)


def maintenance(n, rng):
    keys = {"maintainable": True, "maintenance_duration": rng.integers(1, 3), "maintenance_pu": rng.choice([0.5, 1])}
    n.add("Generator", "nuclear", bus="0", p_nom=30, p_min_pu=0.6, marginal_cost=2, maintenance_events=2, **keys)
    n.add("Generator", "coal", bus="2", p_nom=30, p_min_pu=0.3, marginal_cost=3, **keys, **commitment(rng))
    n.add("Link", "cable", bus0="0", bus1="1", p_nom=20, p_min_pu=-1, **keys)


def energy_sums(n, rng):
    n.add("Generator", "hydro", bus="0", p_nom=50, e_sum_max=rng.uniform(20, 90))
    n.add("Generator", "contract", bus="1", p_nom=50, marginal_cost=120, e_sum_min=rng.uniform(20, 90))


def global_constraints(n, rng):
    n.carriers["so2"] = np.where(n.carriers.index == "coal", 0.01, 0)
    n.add("StorageUnit", "tank", bus="0", carrier="gas", p_nom=20, max_hours=4, state_of_charge_initial=60)
    n.add("GlobalConstraint", "CO2", sense="<=", constant=rng.uniform(100, 400))
    n.add("GlobalConstraint", "sulphur", carrier_attribute="so2", sense="<=", constant=rng.uniform(1, 5))
    limit = {"sense": rng.choice(["<=", "=="]), "constant": rng.uniform(20, 60)}
    n.add("GlobalConstraint", "imports", type="operational_limit", carrier_attribute="gas", **limit)
    n.add("GlobalConstraint", "own", type="", sense="<=", constant=1.0)


def dc_grid(n, rng):
    n.add("Bus", ["D0", "D1", "D2"], carrier="DC", v_nom=320)
    ends = {"bus0": ["D0", "D1"], "bus1": ["D1", "D2"]}
    n.add("Line", ["D01", "D12"], **ends, r=rng.uniform(1, 9, 2), x=3.0, s_nom=[5, 30], v_ang_max=1e-4)
    n.add("Transformer", "D02", bus0="D0", bus1="D2", r=0.002, x=0.1, s_nom=40, v_ang_max=rng.uniform(1, 3))
    n.add("Generator", "offshore", bus="D0", p_nom=80, marginal_cost=0.1)
    n.add("Link", "converter", bus0="D2", bus1="1", p_nom=80)


def angle_limits(n, rng):
    n.lines["v_ang_max"] = rng.uniform(0.3, 1, len(n.lines))
    n.lines.loc["L0", "carrier"] = "overhead"


def typed_transformer_with_shifts(n, rng):
    n.add("Transformer", "typed", bus0="0", bus1="2", type="100 MVA 220/110 kV")
    n.transformers_t.phase_shift["typed"] = series(rng, -2, 2)


def storage_set_points(n, rng):
    sometimes = np.where(np.arange(HOURS) % 2, series(rng, 0, 4), np.nan)
    keys = {"bus": "0", "p_nom": 20, "max_hours": 4, "state_of_charge_initial": 30, "efficiency_store": 0.8}
    n.add("StorageUnit", "giving", p_dispatch_set=sometimes, **keys)
    n.add("StorageUnit", "taking", p_store_set=sometimes, **keys)


def zero_weights(n, rng):
    n.snapshot_weightings.iloc[2] = 0.0
    n.add("Store", "flywheel", bus="1", e_nom=10, e_initial=5, standing_loss=0.05)


def round_off(n, rng):
    highest = np.where(np.arange(HOURS) == 1, 0.5 - 1e-12, 1)
    n.add("Generator", "must run", bus="0", p_nom=20, p_min_pu=0.5, p_max_pu=highest, marginal_cost=4)
    n.add("Generator", "solar", bus="1", p_nom=20, p_max_pu=np.where(np.arange(HOURS) < 2, -1e-13, 0.5))
    n.add("StorageUnit", "unbuilt", bus="1", p_nom=-1e-12)


def quadratic_costs(n, rng):
    cheap_island(n, "lake")
    n.add("Link", "pipe", bus0="lake", bus1="0", p_nom=80, marginal_cost_quadratic=rng.uniform(0.2, 1))
    keys = {"marginal_cost_quadratic": rng.uniform(0.2, 1)}
    n.add("StorageUnit", "ageing", bus="1", p_nom=40, max_hours=4, state_of_charge_initial=100, **keys)
    n.add("Store", "ageing", bus="2", e_nom=80, e_initial=40, **keys)


def convex_cost_curve(n, rng):
    n.add("Generator", "stepped", bus="0", p_nom=60, marginal_cost={0: 0, 0.3: 2, 0.6: rng.uniform(5, 40), 1: 75})


def bent_curves(n, rng):
    cheap_island(n, "well")
    n.add("Generator", "discounted", bus="1", p_nom=70, marginal_cost={0: 0, 0.4: rng.uniform(30, 60), 1: 3})
    n.add("Generator", "part load", bus="2", p_nom=50, carrier="gas", efficiency={0: 0, 0.3: 0.2, 1: 0.6})
    efficiency = {0: 0, 0.6: rng.uniform(0.2, 0.4), 1: 0.5}
    n.add("Link", "cell", bus0="well", bus1="0", p_nom=60, efficiency=efficiency, marginal_cost={0: 0, 0.5: 4, 1: 9})
    n.add("StorageUnit", "worn", bus="0", p_nom=20, state_of_charge_initial=20, marginal_cost={0: 0, 0.5: 9, 1: 2})
    n.add("GlobalConstraint", "fuel", sense="<=", constant=rng.uniform(100, 300))


def scenarios(n, rng):
    n.add("StorageUnit", "reservoir", bus="1", p_nom=20, max_hours=4, state_of_charge_initial=10)
    n.add("Generator", "biogas", bus="2", p_nom=30, e_sum_max=40)
    n.add("Load", "fair", bus="0", p_set=25)
    n.set_scenarios({"dry": 0.4, "wet": 0.6})
    n.storage_units.loc[("wet", "reservoir"), ["state_of_charge_initial", "max_hours"]] = 90.0, 5.0
    n.generators.loc[("wet", "biogas"), ["e_sum_max", "p_nom"]] = 90.0, 20.0
    n.generators.loc[("dry", "G1"), "marginal_cost"] = 1.0
    n.lines.loc[("dry", "L1"), "s_nom"] = 5.0
    n.loads_t.p_set[("wet", "fair")] = pd.Series(series(rng, 0, 9), n.snapshots)


WITH_INTEGERS = [committed_sink, committed_link, modules, maintenance, bent_curves]
LINEAR = [
    series_that_equal_the_default,
    signs,
    infinite_capacities,
    line_without_circuits,
    zero_reactance,
    further_ports,
    process,
    delays,
    ramping_link,
    energy_sums,
    global_constraints,
    dc_grid,
    angle_limits,
    typed_transformer_with_shifts,
    storage_set_points,
    zero_weights,
    round_off,
    convex_cost_curve,
]
FEATURES = [*LINEAR, *WITH_INTEGERS, quadratic_costs, scenarios]


def network_with(features, seed):
    network = base(seed)
    for feature in features:
        feature(network, np.random.default_rng([seed, FEATURES.index(feature)]))
    return network


def drawn_features(seed):
    """PyPSA cannot join scenarios with curves, and HiGHS cannot join quadratic costs with integers."""
    rng = np.random.default_rng([seed, 6])
    has_scenarios, is_quadratic = rng.random(2) < 0.25
    allowed = LINEAR + ([] if is_quadratic else WITH_INTEGERS)
    allowed = [each for each in allowed if not (has_scenarios and each in (convex_cost_curve, bent_curves))]
    chosen = [each for each in allowed if rng.random() < 0.3]
    return chosen + ([quadratic_costs] if is_quadratic else []) + ([scenarios] if has_scenarios else [])
