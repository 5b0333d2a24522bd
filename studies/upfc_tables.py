"""Tables 4 and 5 and Figure 5 of the UPFC paper, on a grid of one snapshot."""

import argparse
import sys

import numpy as np
import pandas as pd
import xarray as xr

import gridopt

RUNS = {
    "tempering, full": {"method": "parallel_tempering", "variant": "full", "restarts": 4},
    "greedy, full": {"method": "greedy", "variant": "full"},
    "greedy, system": {"method": "greedy", "variant": "system"},
    "sequential_milp, full": {"method": "sequential_milp", "variant": "full"},
}


def four_best(data: xr.Dataset) -> pd.Series:
    """Each as its objective, and the part of that from congestion."""
    best = data.sortby("restart_objective").isel(restart=slice(4))
    pairs = zip(best.restart_objective.values, 100 * best.restart_congestion.values, strict=True)
    return pd.Series({str(place): f"{total:.1f} ({part:.1f})" for place, (total, part) in enumerate(pairs, start=1)})


def loading_classes(loading: xr.DataArray) -> pd.Series:
    classes = pd.cut(
        100 * loading.values.ravel(),
        [0, 70, 80, 100, np.inf],
        include_lowest=True,
        labels=["to 70 %", "70 to 80 %", "80 to 100 %", "over 100 %"],
    )
    return pd.Series(classes).value_counts(sort=False)


def flow_against_gamma(network: gridopt.Network, line: str) -> pd.DataFrame:
    """The MW at bus0 with a UPFC of 30 MVA, for shares of its r_max."""

    def solved(r: float, gamma: float) -> xr.Dataset:
        device = {"kind": "upfc", "lines": [line], "size": 30, "upfc_r": r, "upfc_gamma": gamma}
        return gridopt.power_flow(network, devices=[device]).data.sel(line=line)

    most = solved(0, 0).upfc_r_max.item()
    angles = pd.RangeIndex(0, 360, 30, name="gamma")
    return pd.DataFrame(
        {f"r = {r:.3f}": [solved(r, gamma).flow.item() for gamma in angles] for r in (0, most / 2, most)}, angles
    )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="simbench-hv")
    parser.add_argument("--lines", nargs="+", default=["HV1 Line 58", "HV1 Line 3"], help="for Figure 5")
    parser.add_argument("--sweeps", type=int, help="for every search, in place of its default")
    given = parser.parse_args(arguments)
    network, length = gridopt.read_network(given.network), {"sweeps": given.sweeps} if given.sweeps else {}
    runs = {
        name: gridopt.upfc_placement(network, find_curtailment=False, seed=1, **keys, **length).data
        for name, keys in RUNS.items()
    }
    lines = ~network.data.line_is_transformer.values
    loadings = {"before": runs["greedy, system"].loading_before} | {name: data.loading for name, data in runs.items()}
    tables = {
        "Table 4": pd.DataFrame(
            {
                name: pd.concat([four_best(data), pd.Series({"seconds": f"{float(data.runtime):.0f}"})])
                for name, data in runs.items()
            }
        ).fillna(""),
        "Table 5": pd.DataFrame({name: loading_classes(loading[..., lines]) for name, loading in loadings.items()}),
        **{f"Figure 5, line {line}": flow_against_gamma(network, line).round(1) for line in given.lines},
    }
    for title, table in tables.items():
        print(title, table.to_string(), "", sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
