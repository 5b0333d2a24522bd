"""Small networks for tests, as PyPSA's tables."""

import numpy as np
import pandas as pd
from hypothesis import settings, strategies

import gridopt

# Hypothesis mixes the source's own constants into the integers that it draws. Drawn as bytes, seeds outlast any edit.
seeds = strategies.binary(min_size=4, max_size=4).map(int.from_bytes)
# For a property whose every example solves dozens of models.
fewer_examples = settings(max_examples=max(1, settings.default.max_examples * 2 // 5))


def table(**columns):
    return pd.DataFrame(columns).set_index("name")


def triangle_tables(load=150.0):
    """Three equal lines. Two thirds of what `cheap` sends to C takes AC, whose 80 MW cap it at 120 MW."""
    return {
        "buses": table(name=["A", "B", "C"], v_nom=100.0),
        "lines": table(
            name=["AB", "BC", "AC"], bus0=["A", "B", "A"], bus1=["B", "C", "C"], x=10.0, s_nom=[200.0, 200.0, 80.0]
        ),
        "generators": table(name=["cheap", "dear"], bus=["A", "C"], p_nom=300.0, marginal_cost=[10.0, 50.0]),
        "loads": table(name=["town"], bus="C", p_set=load),
    }


def triangle(load=150.0, **changes):
    """`changes` maps a table to columns that replace or add to its own. A list of loads makes a series."""
    tables = triangle_tables(np.ravel(load)[0])
    for name, columns in changes.items():
        tables[name] = tables[name].assign(**columns) if isinstance(columns, dict) and name in tables else columns
    if np.ndim(load):
        tables["series"] = {"loads-p_set": pd.DataFrame({"town": load}), **tables.get("series", {})}
    return gridopt.Network.from_frames(**tables)


def tcsc(lines, capacitive=0.5, inductive=0.5):
    return gridopt.VariableReactance(lines=lines, capacitive=capacitive, inductive=inductive)


def write_folder(tables, folder):
    folder.mkdir(exist_ok=True)
    for name, frame in {**tables, **tables.get("series", {})}.items():
        if name != "series":
            frame.to_csv(folder / f"{name}.csv")
    return folder


def random_grid(seed, hours=1, quirks=True):
    """A congested ring with chords. Quirks are parallel and unrated lines, a series capacitor and a phase shift."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 7))
    ends = [(bus, (bus + 1) % size) for bus in range(size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(rng.integers(1, 4))]
    ends = np.array([rng.permutation(pair) for pair in ends]).astype(str)
    lines = table(
        name=[f"L{number}" for number in range(len(ends))],
        bus0=ends[:, 0],
        bus1=ends[:, 1],
        x=rng.uniform(5, 30, len(ends)),
        s_nom=rng.uniform(10, 60, len(ends)),
    )
    buses = [str(bus) for bus in range(size)]
    demand = pd.DataFrame(rng.uniform(0, 70, (hours, size)), columns=buses)
    tables = {
        "buses": table(name=buses, v_nom=100.0),
        "lines": lines,
        "generators": table(
            name=[f"G{bus}" for bus in buses],
            bus=buses,
            p_nom=rng.uniform(50, 200, size),
            marginal_cost=rng.uniform(5, 80, size),
        ),
        "loads": table(name=buses, bus=buses),
        "series": {"loads-p_set": demand},
    }
    if quirks and rng.random() < 0.3:
        lines.loc["L0", "x"] *= -0.1
    if quirks and rng.random() < 0.3:
        lines.loc["L1", "s_nom"] = np.inf
    if quirks and rng.random() < 0.3:
        tables["transformers"] = table(
            name=["T"], bus0="0", bus1="2", x=0.1, s_nom=60.0, tap_ratio=1.05, phase_shift=rng.uniform(-2, 2)
        )
    return tables


def random_commitment(seed, hours=6):
    """A random grid whose units use every attribute of commitment, with a costly unit at each bus to fall back on."""
    tables, rng = random_grid(seed, hours), np.random.default_rng([seed, 1])
    units, size = tables["generators"], len(tables["generators"])

    def sometimes(low, high):
        return np.where(rng.random(size) < 0.6, rng.uniform(low, high, size), np.nan)

    least = rng.uniform(0, 0.3, size)
    committed = units.assign(
        p_nom=units.p_nom / 2,
        committable=rng.random(size) < 0.85,
        p_min_pu=least,
        start_up_cost=rng.uniform(0, 600, size),
        shut_down_cost=rng.uniform(0, 200, size),
        stand_by_cost=rng.uniform(0, 400, size),
        min_up_time=rng.integers(0, 5, size),
        min_down_time=rng.integers(0, 5, size),
        up_time_before=rng.integers(0, 3, size),
        down_time_before=rng.integers(0, 3, size) * (rng.random(size) < 0.4),
        ramp_limit_up=sometimes(0.1, 0.8),
        ramp_limit_down=sometimes(0.1, 0.8),
        ramp_limit_start_up=sometimes(0.3, 1),
        ramp_limit_shut_down=sometimes(0.3, 1),
        p_init=sometimes(0.3, 1) * units.p_nom / 2,
    )
    if rng.random() < 0.3:  # the paper's rule
        committed[["ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"]] = 0.5
    spare = units.rename(index=lambda name: f"spare {name}").assign(p_nom=200.0, marginal_cost=150.0)
    dump = units.rename(index=lambda name: f"dump {name}").assign(p_min_pu=-1.0, p_max_pu=0.0, marginal_cost=-40.0)
    tables["generators"] = pd.concat([committed, spare, dump])
    tables["series"]["generators-p_max_pu"] = pd.DataFrame({"G0": rng.uniform(0.6, 1, hours)})
    tables["snapshots"] = pd.DataFrame({"objective": rng.choice([1.0, 3.0], hours)})
    return tables


MILE = 1.609344


def emitting_triangle(load=150.0, **changes):
    """The triangle with 10-mile lines, so that each module per phase buys 0.25 %. `cheap` emits 1 t/MWh, `dear` 0.4."""
    changes["lines"] = {"length": 10 * MILE} | changes.get("lines", {})
    changes["generators"] = {"heat_rate": [10, 8]} | changes.get("generators", {})
    rates = pd.DataFrame({"generator": ["cheap", "dear"], "CO2": [72, 50], "CH4": [1, 0]})
    return triangle(load, **{"emission_rates": rates} | changes)


def random_allocation(seed):
    """A random grid with three scenarios, the last without probability. Only L0 to L2 have a length: about a mile."""
    tables, rng = random_grid(seed, hours=3), np.random.default_rng([seed, 2])
    tables["lines"] = tables["lines"].assign(x=tables["lines"].x.abs(), length=0.0)
    tables["lines"].loc[["L0", "L1", "L2"], "length"] = rng.uniform(0.8, 1.6, 3) * MILE
    tables["scenarios"] = table(name=["a", "b", "c"], probability=[0.7, 0.3, 0.0])
    tables["series"]["loads-p_set"].index = pd.Index(["a", "b", "c"], name="scenario")
    tables["generators"]["heat_rate"] = 10.0
    tables["emission_rates"] = pd.DataFrame({"CO2": 8000 / (50 + tables["generators"].marginal_cost)})
    return tables


def random_system(seed, hours=4):
    """A random grid with all of PyPSA's components that are modelled, and an island behind a link."""
    tables, rng = random_grid(seed, hours, quirks=False), np.random.default_rng([seed, 4])

    def series(**ranges):
        return pd.DataFrame({name: rng.uniform(low, high, hours) for name, (low, high) in ranges.items()})

    def maybe(value, otherwise=np.nan):
        return value if rng.random() < 0.5 else otherwise

    tables["buses"] = pd.concat(
        [tables["buses"].assign(carrier="AC"), table(name=["isle", "gas"], v_nom=[20.0, 1.0], carrier=["AC", "H2"])]
    )
    lines = tables["lines"].assign(type="", length=0.0, num_parallel=1.0, active=True)
    lines.loc["L0", ["type", "length", "num_parallel"]] = "243-AL1/39-ST1A 110.0", rng.uniform(20, 90), 2.0
    lines.loc["L3", "active"] = maybe(False, True)
    tables["lines"] = lines
    tables["transformers"] = table(
        name=["L1", "shifter", "typed"],
        bus0=["0", "1", "2"],
        bus1=["2", "0", "1"],
        type=["", "", "25 MVA 110/20 kV"],
        x=[0.1, 0.2, 0.0],
        s_nom=[60.0, 30.0, 0.0],
        tap_ratio=[1.05, 1.0, 1.0],
        tap_position=[0, 0, 2],
        phase_shift=[rng.uniform(-2, 2), 1.0, 0.0],
        phase_shift_min=[0, maybe(-4.0, 0.0), 0],
        phase_shift_max=[0, 3.0, 0],
        active=[True, True, False],
    )
    units = tables["generators"].assign(carrier="coal", efficiency=rng.uniform(0.3, 0.6), p_set=np.nan)
    spare = units.rename(index=lambda name: f"spare {name}").assign(p_nom=200.0, marginal_cost=150.0, carrier="")
    tables["generators"] = pd.concat(
        [
            units,
            spare,
            table(
                name=["diesel"],
                bus="isle",
                p_nom=50.0,
                marginal_cost=90.0,
                carrier="",
                efficiency=1.0,
                p_set=maybe(5.0),
            ),
        ]
    )
    tables["loads"] = pd.concat([tables["loads"], table(name=["isle"], bus="isle", p_set=12.0)])
    tables["storage_units"] = table(
        name=["lake", "battery"],
        bus=["1", "2"],
        p_nom=rng.uniform(5, 30, 2),
        max_hours=[6.0, 2.0],
        efficiency_store=[0.8, 0.95],
        efficiency_dispatch=[0.9, 0.95],
        standing_loss=[0.0, 0.02],
        cyclic_state_of_charge=[False, maybe(True, False)],
        state_of_charge_initial=[10.0, 4.0],
        marginal_cost=rng.uniform(0, 5, 2),
        spill_cost=[1.0, 0.0],
        carrier=[maybe("coal", ""), ""],
    )
    tables["stores"] = table(
        name=["lake"],
        bus="gas",
        e_nom=80.0,
        e_initial=40.0,
        e_min_pu=0.1,
        e_cyclic=maybe(True, False),
        marginal_cost=2.0,
        marginal_cost_storage=0.1,
        standing_loss=0.01,
    )
    tables["links"] = table(
        name=["cable", "electrolysis", "turbine"],
        bus0=["0", "1", "gas"],
        bus1=["isle", "gas", "2"],
        p_nom=[15.0, 20.0, 25.0],
        p_min_pu=[maybe(-1.0, 0.0), 0.0, 0.0],
        efficiency=[0.97, 0.7, 0.5],
        marginal_cost=[0.5, 1.0, 0.0],
    )
    tables["carriers"] = table(name=["coal"], co2_emissions=0.3)
    tables["global_constraints"] = table(
        name=["CO2"], type="primary_energy", sense="<=", constant=rng.uniform(100, 700)
    )
    tables["snapshots"] = pd.DataFrame(
        rng.choice([1.0, 2.0, 3.0], (hours, 3)), columns=["objective", "stores", "generators"]
    )
    tables["series"] |= {
        "lines-s_max_pu": series(L2=(0.5, 1)),
        "generators-marginal_cost": series(G0=(1, 90)),
        "storage_units-inflow": series(lake=(0, 30)),
        "links-efficiency": series(turbine=(0.4, 0.6)),
    }
    return tables


def use_small_models(patch, size):
    """Independent snapshots are split into models of so many snapshots times generators and lines."""
    for name in ("INDEPENDENT_SIZE", "SIZE_WITH_MANY_ROWS", "SIZE_SOLVED_WHOLE"):
        patch.setattr(f"gridopt.operations.horizon.{name}", size)


def short_blocks(patch, size, window=2):
    """A coupled horizon is cut into blocks of that size, with seams from windows of so many snapshots."""
    for name in ("COUPLED_SIZE", "COMMITTED_SIZE"):
        patch.setattr(f"gridopt.operations.horizon.{name}", size)
    patch.setattr("gridopt.operations.linked.seams.WINDOW_HOURS", window)
    patch.setattr("gridopt.operations.linked.seams.MIN_WINDOW", window)
