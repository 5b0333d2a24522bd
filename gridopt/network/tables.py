"""Turns tables with PyPSA's names and units into a network's dataset."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults, listing
from gridopt.network.attributes import BASE_MVA, attributes_of
from gridopt.network.component_tables import COMPONENT_OF, Components, read_components
from gridopt.network.dataset import ONLY_SCENARIO, ONLY_SNAPSHOT, assemble
from gridopt.network.snapshots import Moments, read_scenarios, read_snapshots, snapshots_named_by
from gridopt.network.table import Table
from gridopt.network.unit_tables import read_cost_curves, read_emissions
from gridopt.network.validation import Places

TRANSFORMER_PREFIX = "transformer "
# The tables that list no component, each with the column that says what a row is about.
OTHER_TABLES = {
    "snapshots": "snapshot",
    "scenarios": "name",
    "cost_segments": "generator",
    "emission_rates": "generator",
    "impact_factors": "pollutant",
}


def dataset_of_tables(tables: Mapping[str, Table], name: str, faults: Faults) -> tuple[xr.Dataset, Places]:
    """`tables` is keyed like PyPSA's files: "buses", "loads-p_set", and those in OTHER_TABLES."""
    series = _series_by_table(tables, faults)
    time, weights = _snapshots(tables, faults)
    scenarios, probabilities = (
        read_scenarios(tables["scenarios"], faults)
        if "scenarios" in tables
        else (pd.Index([ONLY_SCENARIO]), np.ones(1))
    )
    moments = Moments(scenarios, time)
    segments = tables["cost_segments"].with_plain_headers(faults) if "cost_segments" in tables else None
    priced = set(segments.texts("generator")) if segments else set()
    buses, lines, transformers, generators, loads = (
        read_components(key, tables.get(key, _empty(key)), series[key], moments, priced, faults) for key in COMPONENT_OF
    )
    _lines_to_per_unit(lines, buses, faults)
    _transformers_to_per_unit(transformers, faults)
    _mark_renewables(generators, series["generators"])
    curves = read_cost_curves(segments, generators, faults) if segments else {}

    shared = pd.Index(transformers.names).isin(lines.names)
    branch_names = [*lines.names, *np.where(shared, TRANSFORMER_PREFIX + transformers.names, transformers.names)]
    pollutants, emissions = read_emissions(tables, generators, faults)
    values = {
        "time_weight": weights,
        "scenario_probability": probabilities,
        **emissions,
        **_branch_values(lines, transformers),
    }
    labels, places = (
        {"scenario": scenarios, "time": time, "pollutant": pollutants, "line": branch_names},
        {"line": lines.places + transformers.places},
    )
    for dim, members in {"bus": buses, "generator": generators, "load": loads}.items():
        labels[dim], places[dim] = members.names, members.places
        values |= {f"{dim}_{column}": array for column, array in members.values.items()}
    for dim, key in {"time": "snapshots", "scenario": "scenarios"}.items():
        if key in tables:
            places[dim] = [tables[key].place(position) for position in range(len(tables[key]))]
    for part, key in {"segment": "cost_segments", "emission": "emission_rates"}.items():
        if key in tables:
            places[part] = [tables[key].source] * generators.names.size
    data = assemble(labels, values, curves, name)
    data.attrs["out_of_service"] = sum(part.inactive.size for part in (lines, transformers, generators, loads))
    return data, places


def _empty(key: str) -> Table:
    return Table(key, pd.DataFrame({"name": []}), np.array([], dtype=int))


def _series_by_table(tables: Mapping[str, Table], faults: Faults) -> dict[str, dict[str, Table]]:
    series: dict[str, dict[str, Table]] = {key: {} for key in COMPONENT_OF}
    for key in sorted(tables.keys() - {*COMPONENT_OF, *OTHER_TABLES}):
        owner, _, attribute = key.partition("-")
        if owner in series:
            series[owner][attribute] = tables[key]
        else:
            faults.add(f'{tables[key].source} is no known series. Name it like "loads-p_set".')
    return series


def _snapshots(tables: Mapping[str, Table], faults: Faults) -> tuple[pd.Index, np.ndarray]:
    if "snapshots" in tables:
        return read_snapshots(tables["snapshots"], faults)
    named = (snapshots_named_by(table) for key, table in tables.items() if "-" in key)
    time = next((labels for labels in named if labels is not None), pd.Index([ONLY_SNAPSHOT]))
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
