"""Tables 2 to 6 and Figures 7 and 8 of the DPFC paper, on `rts79-dpfc`."""

import argparse
import sys
from typing import Any

import pandas as pd
import xarray as xr

import gridopt

MODES = {"initial": {}, "mode 2": {"load_scale_by_kv": {"230": 1.1, "138": 0.9}}}


def solved(**keys: Any) -> xr.Dataset:
    return gridopt.loadability("rts79-dpfc", **keys).data.isel(scenario=0, time=0)


def by_buses(values: pd.DataFrame) -> pd.DataFrame:
    network = gridopt.read_network("rts79-dpfc").data.sel(line=values.index.to_numpy())
    return values.set_axis(network.line_bus0.values + "-" + network.line_bus1.values)


def compromises(key: str, values: tuple[int, ...], curve: dict[str, int]) -> pd.DataFrame:
    runs = {value: solved(**curve, **{key: value}) for value in values}
    rows = {
        value: {
            "loadability": float(d.loadability),
            "modules": 3 * int(d.modules.sum()),
            "lines": int((d.modules > 0).sum()),
        }
        for value, d in runs.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(key)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step", type=int, default=30, help="modules from one budget to the next")
    curve = {"curve_step": parser.parse_args(arguments).step, "max_modules": 810}
    first = solved(**curve, compare_sssc=True)
    placed = first[["modules", "series_voltage", "compensation"]].to_pandas().drop(columns=["scenario", "time"])
    tops = {name: solved(scenarios=[{"name": name, **mode}], compare_sssc=True) for name, mode in MODES.items()}
    columns = ["loadability_without_devices", "loadability", "sssc_loadability"]
    sssc_on_1_3 = {
        name: float(solved(scenarios=[{"name": name, **mode}], candidates=["2"], modules_per_mile=100).loadability)
        for name, mode in MODES.items()
    }
    counts = pd.DataFrame({name: data.modules.to_pandas() for name, data in tops.items()})
    tables = {
        "Figures 7 and 8": first[["loadability_curve", "sssc_curve", "satisfaction"]]
        .to_pandas()
        .filter(regex="curve|satisf"),
        "Table 2": by_buses(placed[placed.modules > 0]),
        "Table 3": compromises("module_kva", (70, 80, 90, 100), curve),
        "Table 4": compromises("modules_per_mile", (1, 2, 3, 4), curve),
        "Table 5": pd.DataFrame(
            {
                name: {key: float(data[key]) for key in columns} | {"sssc on 1-3": sssc_on_1_3[name]}
                for name, data in tops.items()
            }
        ).T,
        "Table 6": by_buses(counts[counts.any(axis=1)]),
    }
    for title, table in tables.items():
        print(title, table.round(4).to_string(), "", sep="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
