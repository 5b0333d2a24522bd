"""Turns tables with PyPSA's names and units into a network's dataset."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults
from gridopt.network.attributes import COMPONENTS
from gridopt.network.branch_tables import finish_limits, finish_lines, finish_transformers
from gridopt.network.component_tables import Components, Reading, fix_capacities, read_components
from gridopt.network.dataset import ONLY_SCENARIO, ONLY_SNAPSHOT, assemble, side_by_side
from gridopt.network.limits import require_modest_size
from gridopt.network.pypsa_columns import OTHER_TABLES, TABLES
from gridopt.network.side_tables import add_shunts, read_co2_limit, without_shunt_loads
from gridopt.network.snapshots import Moments, read_scenarios, read_snapshots, snapshots_named_by
from gridopt.network.table import Table
from gridopt.network.unit_tables import read_cost_curves, read_emissions
from gridopt.network.validation import Places

logger = logging.getLogger(__name__)

# What the second table of a component puts before a name that the first has too.
PREFIXES = {"transformers": "transformer ", "stores": "store "}


def dataset_of_tables(
    tables: Mapping[str, Table], name: str, reading: Reading, faults: Faults
) -> tuple[xr.Dataset, Places]:
    """`tables` is keyed like PyPSA's files: "buses", "loads-p_set", and those in OTHER_TABLES."""
    series = _series_by_table(tables, faults)
    time, values = _snapshots(tables, faults)
    scenarios, values["scenario_probability"] = (
        read_scenarios(tables["scenarios"], faults)
        if "scenarios" in tables
        else (pd.Index([ONLY_SCENARIO]), np.ones(1))
    )
    require_modest_size(
        {"time": time.size, "scenario": scenarios.size}
        | {key: len(tables[key]) for key in TABLES.keys() & tables.keys()}
    )
    segments = tables["cost_segments"].with_plain_headers(faults) if "cost_segments" in tables else None
    priced, moments = set(segments.texts("generator")) if segments else set(), Moments(scenarios, time)
    parts = {
        key: read_components(key, tables.get(key, _empty(key)), series[key], moments, priced, reading, faults)
        for key in TABLES
    }
    _finish(parts, tables, series, reading, faults)
    generators = parts["generators"]
    curves = read_cost_curves(segments, generators, faults) if segments else {}
    pollutants, emissions = read_emissions(tables, generators, faults)
    values |= emissions | read_co2_limit(
        tables, scenarios, [parts[key] for key in ("generators", "storage_units", "stores")], faults
    )

    labels, places = {"scenario": scenarios, "time": time, "pollutant": pollutants}, {}
    for dim in COMPONENTS:
        members = {key: part for key, part in parts.items() if TABLES[key].component == dim}
        labels[dim], places[dim] = _names(members), [place for part in members.values() for place in part.places]
        values |= side_by_side(dim, [part.values for part in members.values()])
    for dim, key in {"time": "snapshots", "scenario": "scenarios"}.items():
        if key in tables:
            places[dim] = [tables[key].place(position) for position in range(len(tables[key]))]
    for part, key in {"segment": "cost_segments", "emission": "emission_rates"}.items():
        if key in tables:
            places[part] = [tables[key].source] * generators.names.size
    data = assemble(labels, values, curves, name)
    data.attrs["out_of_service"] = sum(part.inactive.size for part in parts.values())
    return data, places


def _finish(
    parts: dict[str, Components],
    tables: Mapping[str, Table],
    series: dict[str, dict[str, Table]],
    reading: Reading,
    faults: Faults,
) -> None:
    """Derive what the tables imply."""
    buses, stores = parts["buses"], parts["stores"]
    finish_lines(parts["lines"], buses, tables.get("line_types"), faults)
    finish_transformers(parts["transformers"], tables.get("transformer_types"), faults)
    for key, part in parts.items():
        fix_capacities(key, part, reading, faults)
    for key in ("lines", "transformers"):
        finish_limits(parts[key])
    if "shunt_impedances" in tables:
        add_shunts(tables["shunt_impedances"], buses, faults)
    parts["loads"] = without_shunt_loads(parts["loads"], buses, faults)
    _mark_renewables(parts["generators"], series["generators"])
    carrier_of = dict(zip(buses.names, buses.values["carrier"], strict=True))
    stores.values["is_store"] = np.ones(stores.names.size, dtype=bool)
    carriers = [
        own or carrier_of.get(bus, "") for own, bus in zip(stores.values["carrier"], stores.values["bus"], strict=True)
    ]
    stores.values["carrier"] = np.array(carriers, dtype=object)
    if reading.version:
        _as_that_version_did(parts, series, reading.version)


def _as_that_version_did(
    parts: dict[str, Components], series: dict[str, dict[str, Table]], version: tuple[int, ...]
) -> None:
    if version < (1, 3) and parts["transformers"].values["phase_shift"].any():
        logger.warning(
            "The PyPSA that wrote this network left phase shifts out of optimize(). gridopt applies them, as 1.3 does."
        )
    for key in ("generators", "storage_units", "stores", "links") if version < (1, 0) else ():
        # Before 1.0 only a series of p_set held a unit; a single value served the power flow alone.
        members = parts[key]
        held = pd.Index(members.names).isin(
            [str(name).strip() for name in series[key]["p_set"].cells.columns] if "p_set" in series[key] else []
        )
        if "p_scheduled" in members.values:
            members.values["p_scheduled"] = np.where(held, 0, np.nan_to_num(members.values["p_set"]))
        members.values["p_set"] = np.where(held, members.values["p_set"], np.nan)


def _empty(key: str) -> Table:
    return Table(key, pd.DataFrame({"name": []}), np.array([], dtype=int))


def _series_by_table(tables: Mapping[str, Table], faults: Faults) -> dict[str, dict[str, Table]]:
    series: dict[str, dict[str, Table]] = {key: {} for key in TABLES}
    for key in sorted(tables.keys() - {*TABLES, *OTHER_TABLES}):
        owner, _, attribute = key.partition("-")
        if owner in series:
            series[owner][attribute] = tables[key]
        else:
            faults.add(f'{tables[key].source} is no known series. Name it like "loads-p_set".')
    return series


def _snapshots(tables: Mapping[str, Table], faults: Faults) -> tuple[pd.Index, dict[str, np.ndarray]]:
    if "snapshots" in tables:
        return read_snapshots(tables["snapshots"], faults)
    named = (snapshots_named_by(table) for key, table in tables.items() if "-" in key)
    return next((labels for labels in named if labels is not None), pd.Index([ONLY_SNAPSHOT])), {}


def _names(members: Mapping[str, Components]) -> list[str]:
    names: list[str] = []
    for key, part in members.items():
        taken = set(names)
        names += [PREFIXES[key] + name if name in taken else name for name in part.names]
    return names


def _mark_renewables(generators: Components, series: Mapping[str, Table]) -> None:
    """Unless the table says otherwise, a unit with an availability series and no commitment is weather-driven."""
    with_series = [str(name).strip() for name in series["p_max_pu"].cells.columns[1:]] if "p_max_pu" in series else []
    guess = pd.Index(generators.names).isin(with_series) & ~generators.values["committable"]
    generators.values["renewable"] = np.where(
        generators.table.blank("renewable"), guess, generators.values["renewable"]
    )
