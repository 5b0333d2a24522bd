"""Turns tables with PyPSA's names and units into a network's dataset."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults
from gridopt.io.tables.branches import (
    finish_dc_grids,
    finish_limits,
    finish_lines,
    finish_transformers,
    without_open_branches,
)
from gridopt.io.tables.capacity_limits import read_capacity_limits
from gridopt.io.tables.components import Components, Reading, fix_capacities, named_rows, read_components
from gridopt.io.tables.curves import PIECEWISE, Curve, as_cost_segments, curve_values, read_curves
from gridopt.io.tables.global_constraints import read_global_constraints
from gridopt.io.tables.pypsa_columns import OTHER_TABLES, PREFIXES, TABLES
from gridopt.io.tables.round_off import mend_round_off
from gridopt.io.tables.series import in_standard_form
from gridopt.io.tables.shunts import add_shunts, without_shunt_loads
from gridopt.io.tables.signs import rescaled
from gridopt.io.tables.snapshots import (
    Moments,
    read_periods,
    read_scenarios,
    read_snapshots,
    snapshots_named_by,
    with_one_label,
)
from gridopt.io.tables.table import Table
from gridopt.io.tables.units import read_cost_curves, read_emissions
from gridopt.network.attributes import COMPONENTS
from gridopt.network.colours import with_carrier_colours
from gridopt.network.dataset import ONLY_SCENARIO, ONLY_SNAPSHOT, assemble, side_by_side
from gridopt.network.limits import require_modest_size
from gridopt.network.validation import Places

logger = logging.getLogger(__name__)

Parts = dict[str, Components]  # by table


def dataset_of_tables(
    tables: Mapping[str, Table], name: str, reading: Reading, faults: Faults
) -> tuple[xr.Dataset, Places]:
    """`tables` is keyed like PyPSA's files: "buses", "loads-p_set", and those in OTHER_TABLES."""
    require_modest_size({key: len(tables[key]) for key in TABLES.keys() & tables.keys()})
    parts = {key: named_rows(tables.get(key, _empty(key)), faults) for key in TABLES}
    series = _series_by_table(tables, parts, faults)
    time, values = _snapshots(tables, series, faults)
    scenarios, values["scenario_probability"] = (
        read_scenarios(tables["scenarios"], faults)
        if "scenarios" in tables
        else (pd.Index([ONLY_SCENARIO]), np.ones(1))
    )
    require_modest_size(
        {"time": time.size, "scenario": scenarios.size} | {key: part.names.size for key, part in parts.items()}
    )
    segments = tables["cost_segments"].with_plain_headers(faults) if "cost_segments" in tables else None
    curves, moments = read_curves(tables, parts, reading, faults), Moments(scenarios, time, "time_period" in values)
    for key, part in parts.items():
        priced = {curve.member for curve in curves if (curve.table, curve.column) == (key, "marginal_cost")}
        has_segments = set(segments.texts("generator")) if segments and key == "generators" else set()
        read_components(key, part, series[key], moments, priced | has_segments, reading, faults)
        if priced:  # a curve takes the place of the marginal cost
            part.values["marginal_cost"] = np.where(pd.Index(part.names).isin(priced), 0, part.values["marginal_cost"])
    _finish(parts, tables, reading, faults)
    generators, emitters = parts["generators"], [parts[key] for key in ("generators", "storage_units", "stores")]
    curves, cost_segments = as_cost_segments(curves, generators)
    cost_segments |= read_cost_curves(segments, generators, faults) if segments else {}
    pollutants, emissions = read_emissions(tables, generators, faults)
    constraints, limits = read_global_constraints(tables, scenarios, emitters, reading, faults)

    labels = {"scenario": scenarios, "time": time, "pollutant": pollutants, "constraint": np.array(constraints, object)}
    labels["capacity_limit"], capacity_limits = read_capacity_limits(tables, parts, moments.scenarios, faults)
    values |= emissions | limits | capacity_limits
    if moments.has_periods:
        labels["period"], weights = read_periods(tables.get("investment_periods"), values["time_period"], faults)
        values |= weights
    elif len(tables.get("investment_periods", ())):
        faults.add(
            f'{tables["investment_periods"].source} has periods, but the snapshots lack the column "period". Add it.'
        )
    names = {dim: _names({key: parts[key] for key in _tables_of(dim)}) for dim in COMPONENTS}
    for dim in COMPONENTS:
        labels[dim] = [name for _, name in names[dim]]
        values |= side_by_side(dim, [parts[key].values for key in _tables_of(dim)])
    if curves:
        values |= curve_values(curves, dict(pair for own in names.values() for pair in own))
        labels["curve"], labels["breakpoint"] = map(np.arange, values["breakpoint_p_pu"].shape)
    data = assemble(labels, values, cost_segments, name)
    data.attrs["out_of_service"] = sum(part.inactive.size for part in parts.values())
    if "carriers" in tables:
        carriers = named_rows(tables["carriers"], Faults())  # its faults are reported with the constraints
        data = with_carrier_colours(data, dict(zip(carriers.names, carriers.table.texts("color"), strict=True)))
    return data, _places(tables, parts, curves)


def _tables_of(dim: str) -> list[str]:
    return [key for key, kind in TABLES.items() if kind.component == dim]


def _places(tables: Mapping[str, Table], parts: Parts, curves: list[Curve]) -> Places:
    places = {dim: [place for key in _tables_of(dim) for place in parts[key].places] for dim in COMPONENTS}
    for dim, key in {"time": "snapshots", "scenario": "scenarios"}.items():
        if key in tables:
            places[dim] = [tables[key].place(position) for position in range(len(tables[key]))]
    for part, key in {"segment": "cost_segments", "emission": "emission_rates"}.items():
        if key in tables:
            places[part] = [tables[key].source] * parts["generators"].names.size
    return places | {"curve": [curve.place for curve in curves]}


def _finish(parts: Parts, tables: Mapping[str, Table], reading: Reading, faults: Faults) -> None:
    """Derive what the tables imply."""
    buses, stores = parts["buses"], parts["stores"]
    for key in ("lines", "transformers"):
        parts[key] = without_open_branches(parts[key])
    finish_lines(parts["lines"], buses, tables.get("line_types"), faults)
    finish_transformers(parts["transformers"], tables.get("transformer_types"), faults)
    for key, part in parts.items():
        fix_capacities(key, part, reading, faults)
        mend_round_off(TABLES[key].component, part.values)
    for key in ("lines", "transformers"):
        finish_limits(parts[key])
    finish_dc_grids(parts["lines"], parts["transformers"], buses, faults)
    if "shunt_impedances" in tables:
        add_shunts(tables["shunt_impedances"], buses, faults)
    parts["loads"] = without_shunt_loads(parts["loads"], buses, faults)
    carrier_of = dict(zip(buses.names, buses.values["carrier"], strict=True))
    stores.values["is_store"] = np.ones(stores.names.size, dtype=bool)
    carriers = [
        own or carrier_of.get(bus, "") for own, bus in zip(stores.values["carrier"], stores.values["bus"], strict=True)
    ]
    stores.values["carrier"] = np.array(carriers, dtype=object)
    parts["processes"].values["is_process"] = np.ones(parts["processes"].names.size, dtype=bool)
    if reading.version:
        _as_that_version_did(parts, reading.version)
    _apply_signs(parts["generators"], parts["loads"], faults)
    _mark_renewables(parts["generators"])


def _apply_signs(generators: Components, loads: Components, faults: Faults) -> None:
    """From here on, a generator's output and a load's demand are in MW."""
    if "sign" in generators.values:
        sign = generators.values["sign"]
        generators.values |= rescaled(generators.values, np.where(np.isfinite(sign) & (sign != 0), sign, 1))
    if "sign" in loads.table:
        drawn = -loads.table.numbers("sign", -1.0, faults)
        loads.values |= {name: loads.values[name] * drawn for name in ("p_set", "q_set")}


def _as_that_version_did(parts: Parts, version: tuple[int, ...]) -> None:
    if version < (1, 3) and parts["transformers"].values["phase_shift"].any():
        logger.warning(
            "The PyPSA that wrote this network left phase shifts out of optimize(). gridopt applies them, as 1.3 does."
        )
    for key in ("generators", "storage_units", "stores", "links") if version < (1, 0) else ():
        # Before 1.0 only a series of p_set held a unit; a single value served the power flow alone.
        members = parts[key]
        is_fixed = members.has_series("p_set")
        members.values["p_scheduled"] = np.where(is_fixed, 0, np.nan_to_num(members.values["p_set"]))
        members.values["p_set"] = np.where(is_fixed, members.values["p_set"], np.nan)


def _empty(key: str) -> Table:
    return Table(key, pd.DataFrame({"name": []}), np.array([], dtype=int))


def _series_by_table(tables: Mapping[str, Table], parts: Parts, faults: Faults) -> dict[str, dict[str, Table]]:
    series: dict[str, dict[str, Table]] = {key: {} for key in TABLES}
    for key in sorted(tables.keys() - {*TABLES, *OTHER_TABLES}):
        owner, _, attribute = key.partition("-")
        if owner not in series:
            faults.add(f'{tables[key].source} is no known series. Name it like "loads-p_set".')
        elif not key.endswith(PIECEWISE):
            series[owner][attribute] = in_standard_form(
                with_one_label(tables[key], faults), {*parts[owner].names, *parts[owner].inactive}
            )
    return series


def _snapshots(
    tables: Mapping[str, Table], series: dict[str, dict[str, Table]], faults: Faults
) -> tuple[pd.Index, dict[str, np.ndarray]]:
    if "snapshots" in tables:
        return read_snapshots(tables["snapshots"], faults)
    keys = (key.partition("-") for key in tables)
    given = (series[owner][attribute] for owner, _, attribute in keys if attribute in series.get(owner, ()))
    named = (snapshots_named_by(table, faults) for table in given)
    return next((labels for labels in named if labels is not None), pd.Index([ONLY_SNAPSHOT])), {}


def _names(members: Parts) -> list[tuple[tuple[str, str], str]]:
    """Each (table, member), with its name in the network."""
    names: list[tuple[tuple[str, str], str]] = []
    for key, part in members.items():
        taken = {name for _, name in names}
        names += [((key, name), PREFIXES[key] + name if name in taken else name) for name in part.names]
    return names


def _mark_renewables(generators: Components) -> None:
    """Unless the table says otherwise, a unit with an availability series and no commitment is weather-driven."""
    values = generators.values
    is_bounded = np.isfinite(values["p_nom"] + values["p_max_pu"])
    is_bounded = is_bounded.all(axis=tuple(range(is_bounded.ndim - 1)))
    guess = generators.has_series("p_max_pu") & ~values["committable"] & is_bounded & (values.get("sign", 1) > 0)
    values["renewable"] = np.where(generators.table.blank("renewable"), guess, values["renewable"])
