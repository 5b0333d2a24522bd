"""PyPSA networks with extendable capacities or periods. Each function adds one habit to a small congested grid."""

import numpy as np

from tests.pypsa_features import HOURS, base, commitment, ramps, series

PERIODS = [2030, 2040, 2050]


def generators(n, rng):
    wind = {"p_max_pu": series(rng, 0, 1), "capital_cost": rng.uniform(10, 80), "carrier": "wind"}
    n.add("Carrier", ["wind", "AC", "DC"])
    n.add("Generator", "wind", bus="0", p_nom=7, p_nom_extendable=True, p_nom_max=rng.choice([60, np.inf]), **wind)
    n.add("Generator", "solar", bus="2", p_nom_extendable=True, **wind | {"p_max_pu": series(rng, 0, 1)})
    plant = {"marginal_cost": 8, "capital_cost": rng.uniform(20, 120), "carrier": "gas", "efficiency": 0.5}
    n.add("Generator", "plant", bus="1", p_nom_extendable=True, p_nom_min=3, p_min_pu=rng.choice([0, 0.3]), **plant)


def lines(n, rng):
    for name in ("L0", "L2"):
        n.lines.loc[name, ["s_nom_extendable", "capital_cost", "length"]] = True, rng.uniform(1, 20), rng.uniform(5, 50)
    n.lines.loc["L0", ["s_nom_min", "s_max_pu"]] = 4.0, 0.7
    n.add("Transformer", "T", bus0="0", bus1="2", x=0.05, s_nom=30, s_nom_extendable=True, capital_cost=3, s_nom_max=70)


def links(n, rng):
    cable = {"p_min_pu": -1, "length": 30, "carrier": "DC"}
    n.add("Link", "cable", bus0="0", bus1="1", p_nom_extendable=True, capital_cost=rng.uniform(1, 10), **cable)
    n.add("Bus", "hydrogen", carrier="H2")
    n.add("Load", "works", bus="hydrogen", p_set=series(rng, 0, 10))
    n.add("Link", "electrolysis", bus0="2", bus1="hydrogen", efficiency=0.7, p_nom_extendable=True, capital_cost=40)
    cavern = {"e_cyclic": rng.random() < 0.5, "e_min_pu": 0.1, "standing_loss": 0.02}
    n.add("Store", "cavern", bus="hydrogen", e_nom_extendable=True, capital_cost=rng.uniform(0.5, 3), **cavern)


def storage(n, rng):
    battery = {"max_hours": 2, "efficiency_store": 0.9, "standing_loss": 0.03, "p_min_pu": -0.8}
    cycles = {"cyclic_state_of_charge": True, "capital_cost": rng.uniform(1, 20)}
    n.add("StorageUnit", "battery", bus="0", p_nom_extendable=True, **battery, **cycles)
    dam = {"state_of_charge_initial": 40, "inflow": series(rng, 0, 9), "max_hours": 5}
    n.add("StorageUnit", "dam", bus="2", p_nom_extendable=True, capital_cost=30, **dam)
    n.add("Store", "tank", bus="1", e_nom=25, e_initial=20, e_max_pu=series(rng, 0.2, 1))


def prices(n, rng):
    bought = {"overnight_cost": rng.uniform(1e5, 4e5), "discount_rate": rng.choice([0, 0.07]), "fom_cost": 5}
    n.add("Generator", "hydro", bus="1", p_nom_extendable=True, p_nom_max=30, lifetime=3000, **bought)
    n.add("Generator", "ordered", bus="0", p_nom_extendable=True, p_nom_set=6, capital_cost=300, marginal_cost=5)
    n.add("Generator", "in kW", bus="2", p_nom_extendable=True, p_nom_max=9e3, sign=1e-3, capital_cost=0.03)


def ramping(n, rng):
    limits = {"ramp_limit_up": rng.uniform(0.05, 0.3), "ramp_limit_down": rng.uniform(0.05, 0.3)}
    n.add("Generator", "lignite", bus="0", p_nom_extendable=True, capital_cost=15, marginal_cost=2, **limits)


def totals(n, rng):
    n.add("GlobalConstraint", "cap", sense="<=", constant=rng.uniform(100, 400), carrier_attribute="co2_emissions")
    n.add("GlobalConstraint", "quota", type="operational_limit", sense=">=", constant=40, carrier_attribute="wind")
    n.add("Generator", "biogas", bus="2", p_nom_extendable=True, capital_cost=5, e_sum_max=rng.uniform(10, 60))
    n.add("Store", "heap", bus="0", carrier="coal", e_nom=50, e_initial=50, e_initial_per_period=True)


def transmission_limits(n, rng):
    volume = {"type": "transmission_volume_expansion_limit", "constant": rng.uniform(500, 1500)}
    n.add("GlobalConstraint", "volume", sense="<=", carrier_attribute="AC, DC", **volume)
    cost = {"type": "transmission_expansion_cost_limit", "constant": rng.uniform(20, 100)}
    n.add("GlobalConstraint", "cost", sense="<=", carrier_attribute="DC", **cost)


def potentials(n, rng):
    limit = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "wind"}
    n.add("GlobalConstraint", "land", sense="<=", constant=rng.uniform(30, 60), **limit)
    n.add("GlobalConstraint", "target", sense=">=", constant=rng.uniform(10, 25), bus="2", **limit)
    n.buses.loc["1", "nom_max_gas"] = rng.uniform(5, 20)


def modules(n, rng):
    n.generators.loc["solar", "p_nom_mod"] = 11.0
    n.add("Line", "new", bus0="1", bus1="2", x=20, s_nom_extendable=True, s_nom_mod=17, s_nom_min=1, capital_cost=4)
    n.add("Store", "cells", bus="2", e_nom_extendable=True, e_nom_mod=8, e_cyclic=True, capital_cost=2)


def committed(n, rng):
    sized = {"p_nom_extendable": True, "p_min_pu": 0.5, "capital_cost": 20, "marginal_cost": 3}
    n.add("Generator", "turbine", bus="1", p_nom_max=90, **sized, **commitment(rng))
    n.add(
        "Generator",
        "engines",
        bus="0",
        p_nom_mod=12,
        p_nom_max=60,
        **sized,
        **commitment(rng) | {"min_up_time": 0},
        **ramps(rng),
    )


def maintained(n, rng):
    due = {"maintainable": True, "maintenance_duration": 2, "maintenance_pu": rng.choice([0.5, 1])}
    n.add("Generator", "reactor", bus="2", p_nom_extendable=True, p_nom_max=50, capital_cost=25, marginal_cost=1, **due)


def ramping_units(n, rng):
    """Each ramp limit may lack its partner. The loads swing, so that the units stop and start."""

    def some_ramps():
        return {name: limit for name, limit in ramps(rng).items() if rng.random() < 0.6}

    sized = {"p_nom_extendable": True, "committable": True, "capital_cost": 4, "marginal_cost": 1}
    n.add("Bus", "works site")
    n.add("Load", "furnace", bus="works site", p_set=rng.choice([0.0, 20, 60, 100], HOURS))
    n.add("Generator", "diesel", bus="works site", p_nom=100, marginal_cost=90)
    n.add("Generator", "boiler", bus="works site", p_nom_max=400, p_min_pu=0.4, **sized, **some_ramps())
    n.add("Bus", "mine site")
    n.add("Load", "crusher", bus="mine site", p_set=rng.choice([10.0, 60, 140], HOURS))
    n.add("Generator", "hired", bus="mine site", p_nom=140, marginal_cost=90)
    n.add("Generator", "sets", bus="mine site", p_nom_mod=25, stand_by_cost=7, **sized, **some_ramps())
    n.generators.loc["sets", "p_nom_max"] = rng.choice([300, 30_000])


def negative_capacity(n, rng):
    """It gives a fixed share of its capacity, so a negative one draws power and earns the capital cost."""
    share, cost = rng.uniform(0.2, 0.6), rng.uniform(100, 900)
    fixed = {"p_min_pu": share, "p_max_pu": share, "p_nom_min": rng.choice([-4, -40]), "p_nom_max": 10}
    n.add("Generator", "retired", bus="1", p_nom_extendable=True, capital_cost=cost / 3, **fixed)
    n.add("Generator", "no room", bus="2", p_nom_extendable=True, capital_cost=cost, p_nom_min=-20)


def rarely_available(n, rng):
    """It takes dozens of times the peak load in capacity, and has no limit of its own."""
    cheap = {"p_max_pu": rng.uniform(0.005, 0.03), "capital_cost": 0.01, "committable": True}
    n.add("Generator", "tidal", bus="0", p_nom_extendable=True, **cheap)


def scenarios(n, rng):
    n.set_scenarios({"dry": 0.4, "wet": 0.6})
    n.generators.loc[("dry", "plant"), ["marginal_cost", "capital_cost"]] = 30.0, 10.0
    n.generators.loc[("wet", "wind"), "p_nom_max"] = 25.0
    if "cable" in n.links.index.get_level_values("name"):
        n.links.loc[("dry", "cable"), "capital_cost"] *= rng.uniform(2, 6)
    if "cost" in n.global_constraints.index.get_level_values("name"):
        n.global_constraints.loc[("wet", "cost"), "constant"] *= rng.uniform(0.3, 1)


def periods(n, rng):
    """Loads grow, a unit and a line retire, and another line comes."""
    n.set_investment_periods(PERIODS)
    n.investment_period_weightings[:] = np.column_stack([rng.uniform(1, 8, 3), rng.choice([0.2, 0.5], 3)])
    n.loads_t.p_set = n.loads_t.p_set.mul(np.repeat([1, 1.2, 1.5], HOURS), axis=0)
    n.generators.loc["G0", ["build_year", "lifetime"]] = 2000, 45.0
    n.generators.loc["plant", ["build_year", "lifetime"]] = 2030, 20.0
    n.generators.loc["solar", "build_year"] = 2040
    n.lines.loc["L1", ["build_year", "lifetime"]] = 1990, 55.0
    n.add("Line", "later", bus0="0", bus1="2", x=12, s_nom=25, build_year=2035)
    for year in PERIODS[1:]:
        n.add(
            "Generator",
            f"wind {year}",
            bus="1",
            carrier="wind",
            p_nom_extendable=True,
            capital_cost=30,
            p_max_pu=0.4,
            build_year=year,
        )
    n.carriers.loc["wind", ["max_growth", "max_relative_growth"]] = 40.0, 0.2
    each = {"cyclic_state_of_charge_per_period": rng.random() < 0.5, "cyclic_state_of_charge": rng.random() < 0.5}
    n.add("StorageUnit", "pump", bus="1", p_nom=15, max_hours=3, state_of_charge_initial=9, build_year=2040, **each)
    n.add(
        "GlobalConstraint",
        "late",
        type="operational_limit",
        sense="<=",
        constant=15,
        carrier_attribute="gas",
        investment_period=2050,
    )


LINEAR = [lines, links, storage, prices, ramping, totals, transmission_limits, potentials]
WITH_INTEGERS = [modules, committed, maintained]
UNUSUAL = [ramping_units, negative_capacity, rarely_available]
FEATURES = [generators, *LINEAR, *WITH_INTEGERS, periods, scenarios, *UNUSUAL]


def network_with(features, seed):
    network = base(seed)
    for feature in (generators, *features):
        feature(network, np.random.default_rng([seed, FEATURES.index(feature)]))
    return network


def drawn_features(seed):
    """PyPSA fails on scenarios with potentials, or with a store's emissions by period.

    Over periods, it commits units in another way.
    """
    rng = np.random.default_rng([seed, 7])
    has_scenarios, has_periods = rng.random() < 0.25, rng.random() < 0.4
    barred = [potentials] * has_scenarios + [committed, ramping_units, rarely_available] * has_periods
    barred += [totals] * (has_scenarios and has_periods)
    chosen = [each for each in (*LINEAR, *WITH_INTEGERS, *UNUSUAL) if rng.random() < 0.45 and each not in barred]
    return chosen + [periods] * has_periods + [scenarios] * has_scenarios
