"""Writes the tables of this case, by the rules in README.md.

Usage: python make.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

WIND = np.linspace(0, 1, 21)
TABLES = {
    "buses": {"name": [1, 2, 3], "v_nom": 100, "x": [0, 2, 1], "y": [0, 0, 1.5]},
    "lines": {
        "name": ["1-2", "1-3", "2-3"],
        "bus0": [1, 1, 2],
        "bus1": [2, 3, 3],
        "x": 10,
        "s_nom": [400, 400, 200 / 3],
    },
    "generators": {
        "name": ["gas", "lignite", "wind 2", "wind 3"],
        "bus": [1, 2, 2, 3],
        "p_nom": [400, 200, 300, 100],
        "marginal_cost": [2, 1, -1, -1],
    },
    "loads": {"name": ["city"], "bus": 1, "p_set": 400},
    "generators-p_max_pu": {"snapshot": range(WIND.size), "wind 2": WIND, "wind 3": WIND},
}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, columns in TABLES.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False, float_format="%.12g", lineterminator="\n")
