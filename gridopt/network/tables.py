"""Turns tables with PyPSA's names and units into a network's dataset."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.network.attributes import BASE_MVA, attributes_of
from gridopt.network.component_tables import COMPONENT_OF, Components, read_components
from gridopt.network.dataset import ONLY_SNAPSHOT, Curves, assemble
from gridopt.network.snapshots import read_snapshots, series_labels
from gridopt.network.table import Table
from gridopt.network.validation import Places

TRANSFORMER_PREFIX = "transformer "


def dataset_of_tables(tables: Mapping[str, Table], name: str, faults: Faults) -> tuple[xr.Dataset, Places]:
    """`tables` is keyed like PyPSA's files: "buses", "loads-p_set", "snapshots", and our "cost_segments"."""
    series = _series_by_table(tables, faults)
    time, weights = _snapshots(tables, faults)
    segments = tables["cost_segments"].with_plain_headers(faults) if "cost_segments" in tables else None
    priced = set(segments.texts("generator")) if segments else set()
    buses, lines, transformers, generators, loads = (
        read_components(key, tables.get(key, _empty(key)), series[key], time, priced, faults) for key in COMPONENT_OF
    )
    _lines_to_per_unit(lines, buses, faults)
    _transformers_to_per_unit(transformers, faults)
    _mark_renewables(generators, series["generators"])
    curves = _cost_curves(segments, generators, faults) if segments else {}

    shared = pd.Index(transformers.names).isin(lines.names)
    branch_names = [*lines.names, *np.where(shared, TRANSFORMER_PREFIX + transformers.names, transformers.names)]
    values = {"time_weight": weights, **_branch_values(lines, transformers)}
    labels, places = {"time": time, "line": branch_names}, {"line": lines.places + transformers.places}
    for dim, members in {"bus": buses, "generator": generators, "load": loads}.items():
        labels[dim], places[dim] = members.names, members.places
        values |= {f"{dim}_{column}": array for column, array in members.values.items()}
    if "snapshots" in tables:
        places["time"] = [tables["snapshots"].place(position) for position in range(time.size)]
    data = assemble(labels, values, curves, name)
    data.attrs["out_of_service"] = sum(part.inactive.size for part in (lines, transformers, generators, loads))
    return data, places


def _empty(key: str) -> Table:
    return Table(key, pd.DataFrame({"name": []}), np.array([], dtype=int))


def _series_by_table(tables: Mapping[str, Table], faults: Faults) -> dict[str, dict[str, Table]]:
    series: dict[str, dict[str, Table]] = {key: {} for key in COMPONENT_OF}
    for key in sorted(tables.keys() - {*COMPONENT_OF, "snapshots", "cost_segments"}):
        owner, _, attribute = key.partition("-")
        if owner in series:
            series[owner][attribute] = tables[key]
        else:
            faults.add(f'{tables[key].source} is no known series. Name it like "loads-p_set".')
    return series


def _snapshots(tables: Mapping[str, Table], faults: Faults) -> tuple[pd.Index, np.ndarray]:
    if "snapshots" in tables:
        return read_snapshots(tables["snapshots"], faults)
    first = next((table for key, table in tables.items() if "-" in key), None)
    time = pd.Index([ONLY_SNAPSHOT]) if first is None else series_labels(first)
    return time, np.ones(time.size)


def _lines_to_per_unit(lines: Components, buses: Components, faults: Faults) -> None:
    """A line's x is in ohms, at the voltage of bus0."""
    v_nom = dict(zip(buses.names, buses.values["v_nom"], strict=True))
    at_start = np.array([v_nom.get(bus, 1.0) for bus in lines.values["bus0"]])
    lines.values["x"] = (
        lines.values["x"] * BASE_MVA / np.where(np.isfinite(at_start) & (at_start > 0), at_start, 1) ** 2
    )
    not_ac = buses.names[~np.isin(buses.table.texts("carrier"), ["", "AC"])]
    on_other_carrier = pd.Index(lines.values["bus0"]).isin(not_ac) | pd.Index(lines.values["bus1"]).isin(not_ac)
    if on_other_carrier.any():
        faults.add(
            f"{lines.table.source}: line {listing(lines.names[on_other_carrier])} joins buses whose carrier is not "
            '"AC", but DC grids are not modelled yet. If they are AC buses, set their carrier to "AC".'
        )


def _transformers_to_per_unit(transformers: Components, faults: Faults) -> None:
    """A transformer's x is in per unit on its own rating."""
    s_nom = transformers.values["s_nom"]
    for position in np.flatnonzero((s_nom == 0) | np.isinf(s_nom)).tolist():
        faults.add(
            f'{transformers.table.place(position)}: transformer "{transformers.names[position]}" has s_nom = '
            f"{s_nom[position]:g}, on which its x is based. Give its rating."
        )
    transformers.values["x"] = (
        transformers.values["x"] * BASE_MVA / np.where(np.isfinite(s_nom) & (s_nom > 0), s_nom, 1)
    )
    transformers.values["is_transformer"] = np.ones(s_nom.size, dtype=bool)


def _branch_values(*parts: Components) -> dict[str, np.ndarray]:
    """Lines and transformers, side by side."""
    values = {}
    for column, attribute in attributes_of("line").items():
        arrays = [part.values.get(column, np.full(part.names.size, attribute.default)) for part in parts]
        steps = max(array.shape[:-1] for array in arrays)
        values[attribute.key] = np.concatenate([np.broadcast_to(a, (*steps, a.shape[-1])) for a in arrays], axis=-1)
    return values | {"line_v_ang_min": -values["line_v_ang_max"]}  # PyPSA's limit is symmetric


def _mark_renewables(generators: Components, series: Mapping[str, Table]) -> None:
    """Unless the table says otherwise, a unit with an availability series and no commitment is weather-driven."""
    with_series = [str(name).strip() for name in series["p_max_pu"].cells.columns[1:]] if "p_max_pu" in series else []
    guess = pd.Index(generators.names).isin(with_series) & ~generators.values["committable"]
    generators.values["renewable"] = np.where(
        generators.table.blank("renewable"), guess, generators.values["renewable"]
    )


def _cost_curves(segments: Table, generators: Components, faults: Faults) -> Curves:
    """Each generator's segments. They take the place of its marginal cost."""
    missing = [column for column in ("generator", "p_max", "marginal_cost") if column not in segments]
    if missing:
        faults.add(f"{segments.source} lacks the column {listing(missing)}. Add it.")
        return {}
    position = {name: position for position, name in enumerate(generators.names)}
    ends, costs = (segments.numbers(column, 0.0, faults, needed=True) for column in ("p_max", "marginal_cost"))
    curves: dict[int, list[tuple[float, float]]] = {}
    for row, name in enumerate(segments.texts("generator")):
        if name in position:
            curves.setdefault(position[name], []).append((ends[row], costs[row]))
        elif name not in generators.inactive:
            faults.add(f'{segments.place(row)}: there is no generator "{name}".{did_you_mean(name, position)}')
    generators.values["marginal_cost"][..., list(curves)] = 0.0
    return curves
