"""Times dispatch, with or without N-1, beside PyPSA. Run nothing else meanwhile.

Each run is a process of its own, from start-up to the written result, on one core and the same HiGHS.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr
from measuring import measured, run_study

import gridopt


def pair(network: xr.Dataset, n_1: bool, folder: Path) -> dict[str, float]:
    gridopt.write_network(gridopt.Network(network), source := folder / "network.nc")
    study = {"problem": "dispatch", "network": str(source), "threads": 1, "workers": 1}
    seconds, megabytes = run_study(study | ({"contingencies": "n-1"} if n_1 else {}), folder / "ours.nc")
    ours, log = xr.load_dataset(folder / "ours.nc"), folder / "log"
    outages = ours.line.values[ours.outage_studied.values > 0] if n_1 else []
    arguments = [Path(__file__).with_name("pypsa_dispatch.py"), source, folder / "theirs.nc", *outages]
    their_seconds, their_megabytes, code = measured([sys.executable, *map(str, arguments)], log)
    if code:
        sys.exit(log.read_text())
    return {
        "seconds": seconds,
        "PyPSA's seconds": their_seconds,
        "time ratio": seconds / their_seconds,
        "MB": megabytes,
        "PyPSA's MB": their_megabytes,
        "memory ratio": megabytes / their_megabytes,
        "solver's share": float(ours.solver_time) / seconds,
        "costs apart": abs(float(ours.objective) / float(log.read_text().split()[-1]) - 1),
    }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="with linear costs; its committable units may run from 0 MW")
    parser.add_argument("--n-1", action="store_true", help="guard against every single outage")
    parser.add_argument("--line-limit-scale", type=float, default=1.0)
    parser.add_argument("--load-scales", type=float, nargs="+", default=[0.98, 1.0, 1.02])
    given = parser.parse_args(arguments)
    data = gridopt.read_network(given.network).data
    changes = {
        "line_s_nom": given.line_limit_scale * data.line_s_nom,
        "generator_p_min_pu": data.generator_p_min_pu * ~data.generator_committable,
        "generator_committable": xr.zeros_like(data.generator_committable),
    }
    with tempfile.TemporaryDirectory() as folder:
        runs = {
            scale: pair(data.assign(changes | {"load_p_set": scale * data.load_p_set}), given.n_1, Path(folder))
            for scale in given.load_scales
        }
    table = pd.DataFrame(runs)
    print(table.assign(median=table.median(axis=1)).to_string(float_format="{:.4g}".format))
    return int(not (table.loc["costs apart"] < 1e-6).all())


if __name__ == "__main__":
    sys.exit(main())
