"""A result as tidy tables: one for each set of dimensions, with a row for each entry and a column for each variable."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from gridopt.io.atomic import replacing_folder
from gridopt.io.csv_table import write_table
from gridopt.variables import ACTION_PLACES


def tidy_frames(data: xr.Dataset, swept: Sequence[str] = ()) -> Iterator[tuple[str, pd.DataFrame]]:
    """A table is named by its dimensions, apart from the swept ones and the `scenario` that goes with `time`."""
    groups: dict[frozenset, list[str]] = {}
    for name, values in data.items():
        groups.setdefault(frozenset(values.dims), []).append(str(name))
    index = []
    for names in groups.values():
        dims = [str(dim) for dim in data[names[0]].dims]
        own = [dim for dim in dims if dim not in swept and not (dim == "scenario" and "time" in dims)]
        table = "-".join(own) or "totals"
        index += [(name, table, *map(data[name].attrs.get, ("units", "long_name"))) for name in names]
        if dims:
            frame = data[names].to_dataframe(dims).reset_index()[[*dims, *names]]
            yield table, _with_labels(frame, data) if table == "action" and not swept else frame
        else:
            yield table, pd.DataFrame([{name: data[name].item() for name in names} | {"status": data.attrs["status"]}])
    yield "variables", pd.DataFrame(index, columns=["variable", "table", "units", "meaning"])


def _with_labels(actions: pd.DataFrame, data: xr.Dataset) -> pd.DataFrame:
    """Corrective actions name their snapshots and elements by position. A table gets the labels too."""
    for place, column in enumerate(ACTION_PLACES, start=1):
        dim = column.removeprefix("action_")
        actions.insert(place, dim, pd.Series(data.indexes[dim]).reindex(actions[column]).to_numpy())
    return actions


def write_frames(frames: Iterator[tuple[str, pd.DataFrame]], folder: Path) -> None:
    with replacing_folder(folder) as draft:
        for name, frame in frames:
            write_table(frame.set_index(frame.columns[0]), draft / f"{name}.csv")
