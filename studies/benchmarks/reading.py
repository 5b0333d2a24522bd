"""How the time and the memory of reading a network grow with ten times the buses, or the snapshots."""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import gridopt


def ring(buses: int, snapshots: int) -> gridopt.Network:
    """A load with a series at every bus, and a generator at every fifth."""
    names = pd.Index([f"bus {number}" for number in range(buses)])
    demand = np.random.default_rng(0).uniform(0, 50, (snapshots, buses)).round(2)
    return gridopt.Network.from_frames(
        buses=pd.DataFrame({"v_nom": 380}, names),
        lines=pd.DataFrame({"bus0": names, "bus1": np.roll(names, 1), "x": 10, "s_nom": 900}),
        generators=pd.DataFrame({"bus": names[::5], "p_nom": 300, "marginal_cost": 20}),
        loads=pd.DataFrame({"bus": names}, names),
        series={"loads-p_set": pd.DataFrame(demand, pd.date_range("2030", periods=snapshots, freq="h"), names)},
    )


def measured(path: Path) -> np.ndarray:
    """The least of three times in seconds, and the peak of what is allocated in MB."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        gridopt.read_network(path)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    gridopt.read_network(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak / 1e6])


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=500)
    parser.add_argument("--snapshots", type=int, default=300)
    given, rows = parser.parse_args(arguments), {}
    sizes = {"base": (1, 1), "buses": (10, 1), "snapshots": (1, 10)}
    with tempfile.TemporaryDirectory() as folder:
        for grown, (more_buses, more_snapshots) in sizes.items():
            network = ring(given.buses * more_buses, given.snapshots * more_snapshots)
            for form, suffix in {"CSV folder": "", "NetCDF": ".nc", "MATPOWER": ".m"}.items():
                if (suffix, grown) != (".m", "snapshots"):
                    gridopt.write_network(network, path := Path(folder) / f"{grown}{suffix}")
                    rows[form, grown] = measured(path)
    table = pd.DataFrame(rows, ["seconds", "MB"]).T.sort_index()
    ratios = table / table.xs("base", level=1).reindex(table.index, level=0)
    print(table.join(ratios.add_suffix(" ratio")).round(2).to_string())
    return 0


if __name__ == "__main__":
    sys.exit(main())
