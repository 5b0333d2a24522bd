"""Writes the tables of this case from the dissertation's figures, by the rules in README.md.

Usage: python make.py [FOLDER]
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

KM_PER_MILE, GJ_PER_MMBTU, KG_PER_POUND = 1.609344, 1.05505585262, 0.45359237

# fmt: off
LOADS = {
    1: 113.4, 2: 101.85, 3: 189, 4: 77.7, 5: 74.55, 6: 142.8, 7: 131.25, 8: 179.55, 9: 183.75, 10: 204.75,
    13: 782.25, 14: 84.525, 15: 138.075, 16: 105, 18: 349.65, 19: 78.75, 20: 55.65,
}
BRANCHES = [  # from, to, per-unit reactance, MW, miles
    (1, 2, 0.014, 175, 3), (1, 3, 0.211, 175, 55), (1, 5, 0.085, 175, 22), (2, 4, 0.127, 175, 33),
    (2, 6, 0.192, 175, 50), (3, 9, 0.119, 175, 31), (3, 24, 0.084, 400, 0), (4, 9, 0.104, 175, 27),
    (5, 10, 0.088, 175, 23), (6, 10, 0.061, 175, 16), (7, 8, 0.061, 175, 16), (8, 9, 0.165, 175, 43),
    (8, 10, 0.165, 175, 43), (9, 11, 0.084, 400, 0), (9, 12, 0.084, 400, 0), (10, 11, 0.084, 400, 0),
    (10, 12, 0.084, 400, 0), (11, 13, 0.048, 500, 33), (11, 14, 0.042, 500, 29), (12, 13, 0.048, 500, 33),
    (12, 23, 0.097, 220, 67), (13, 23, 0.087, 220, 60), (14, 16, 0.059, 500, 27), (15, 16, 0.017, 500, 12),
    (15, 21, 0.049, 175, 34), (15, 21, 0.049, 175, 34), (15, 24, 0.052, 500, 36), (16, 17, 0.026, 175, 18),
    (16, 19, 0.023, 500, 16), (17, 18, 0.014, 500, 10), (17, 22, 0.105, 500, 73), (18, 21, 0.026, 500, 18),
    (18, 21, 0.026, 500, 18), (19, 20, 0.04, 500, 27.5), (19, 20, 0.04, 500, 27.5), (20, 23, 0.022, 500, 15),
    (20, 23, 0.022, 500, 15), (21, 22, 0.068, 500, 47),
]
UNITS = [  # bus and size, for units 1 to 32
    *[(1, 20)] * 2, *[(1, 76)] * 2, *[(2, 20)] * 2, *[(2, 76)] * 2, *[(7, 100)] * 3, *[(13, 197)] * 3, *[(15, 12)] * 5,
    (15, 155), (16, 155), (18, 400), (21, 400), *[(22, 50)] * 6, *[(23, 155)] * 2, (23, 350),
]
SIZES = {  # fuel, no-load cost, segment widths (the first is the minimum), their costs, their Btu/kWh
    12: ("oil 6", 72.68, (2.4, 3.6, 3.6, 2.4), (105.45, 107.02, 120.88, 136.95), (10179, 10330, 11668, 13219)),
    20: ("oil 2", 1138.68, (15.8, 0.2, 3.8, 0.2), (142.36, 146.41, 206.09, 208.33), (9859, 10139, 14272, 14427)),
    50: ("hydro", 0, (50,), (0,), (0,)),
    76: ("coal", 130.63, (15.2, 22.8, 22.8, 15.2), (21.29, 22.22, 25.81, 29.68), (9548, 9966, 11576, 13311)),
    100: ("oil 6", 839.45, (25, 25, 30, 20), (83.8, 90.21, 97.59, 102.33), (8089, 8708, 9420, 9877)),
    155: ("coal", 252.67, (54.25, 38.75, 31, 31), (18.43, 19.05, 19.85, 20.92), (8265, 8541, 8900, 9381)),
    197: ("oil 6", 1159.93, (68.95, 49.25, 39.4, 39.4), (86.49, 91.51, 95.57, 99.66), (8348, 8833, 9225, 9620)),
    350: ("coal", 358.23, (140, 87.5, 52.5, 70), (18.74, 19.84, 20.61, 21.78), (8402, 8896, 9244, 9768)),
    400: ("nuclear", 215.08, (100, 100, 120, 80), (2.21, 2.24, 2.3, 2.36), (8848, 8965, 9210, 9438)),
}
POUNDS_PER_MMBTU = {"oil 2": (160, 0.002, 0.004), "oil 6": (170, 0.002, 0.004), "coal": (210, 0.001, 0.004)}
WIND_LEVELS, LOAD_LEVELS = (0, 0.2, 0.6, 1), (0.65, 0.75, 0.85, 0.95)
OWN_LOAD_LEVELS = {3: (0.31, 0.36, 0.40, 0.45), 9: (0.30, 0.35, 0.40, 0.45)}
PERCENT = (4, 5, 4, 1, 20, 19, 15, 3, 9, 6, 4, 1, 6, 3, 1, 0)
# fmt: on
WIND = {"wind 19": 19, "wind 20": 20}


def grid() -> dict[str, pd.DataFrame]:
    buses = pd.DataFrame({"name": range(1, 25), "v_nom": [138] * 10 + [230] * 14})
    table = pd.DataFrame(BRANCHES, columns=["bus0", "bus1", "x", "s_nom", "length"])
    table.insert(0, "name", table.index + 1)
    lines, transformers = table[table.length > 0], table[table.length == 0].drop(columns="length")
    v_nom = buses.v_nom.to_numpy()[lines.bus0 - 1]
    return {
        "buses": buses,
        "lines": lines.assign(x=lines.x * v_nom**2 / 100, length=lines.length * KM_PER_MILE),
        "transformers": transformers.assign(x=transformers.x * transformers.s_nom / 100),
    }


def units() -> dict[str, pd.DataFrame]:
    generators, segments, rates = [], [], []
    for name, (bus, size) in enumerate(UNITS, start=1):
        fuel, no_load, widths, costs, heat = SIZES[size]
        generators.append((name, bus, fuel, size, widths[0] / size, True, no_load, costs[0] / 10, costs[0] / 10))
        heat_rates = np.array(heat) * GJ_PER_MMBTU / 1000
        segments += [(name, *row) for row in zip(np.cumsum(widths), costs, heat_rates, strict=True)]
        rates.append((name, *np.array(POUNDS_PER_MMBTU.get(fuel, (0, 0, 0))) * KG_PER_POUND / GJ_PER_MMBTU))
    generators += [(name, bus, "wind", 400, 0, False, 0, 0, 0) for name, bus in WIND.items()]
    columns = "name bus carrier p_nom p_min_pu committable stand_by_cost reserve_up_cost reserve_down_cost"
    return {
        "generators": pd.DataFrame(generators, columns=columns.split()),
        "cost_segments": pd.DataFrame(segments, columns=["generator", "p_max", "marginal_cost", "heat_rate"]),
        "emission_rates": pd.DataFrame(rates, columns=["generator", "CO2", "CH4", "N2O"]),
    }


def scenarios() -> dict[str, pd.DataFrame]:
    names, levels = range(1, 17), list(product(WIND_LEVELS, range(4)))
    loads = {bus: [peak * OWN_LOAD_LEVELS.get(bus, LOAD_LEVELS)[n] for _, n in levels] for bus, peak in LOADS.items()}
    return {
        "scenarios": pd.DataFrame({"name": names, "probability": np.array(PERCENT) / sum(PERCENT)}),
        "loads": pd.DataFrame({"name": list(LOADS), "bus": list(LOADS)}),
        "loads-p_set": pd.DataFrame({"scenario": names, **loads}),
        "generators-p_max_pu": pd.DataFrame({"scenario": names, **{name: [w for w, _ in levels] for name in WIND}}),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, table in (grid() | units() | scenarios()).items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.12g", lineterminator="\n")
