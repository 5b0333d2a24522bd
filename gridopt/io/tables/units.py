"""Reads the tables that add to the generators: cost segments, emission rates and impact factors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.io.tables.components import Components
from gridopt.io.tables.table import Table, label

# Global warming potentials over 100 years, from the IPCC's fifth assessment report.
WARMING_POTENTIALS = {"CO2": 1.0, "CH4": 28.0, "N2O": 265.0}


def read_cost_curves(segments: Table, generators: Components, faults: Faults) -> dict[int, list[list[float]]]:
    """Each generator's segments. They take the place of its marginal cost."""
    segments = segments.without_remarks(["generator", "p_max", "marginal_cost", "heat_rate"])
    if not _has_columns(segments, ["generator", "p_max", "marginal_cost"], ["heat_rate"], faults):
        return {}
    columns = [segments.numbers(column, 0.0, faults, needed=True) for column in ("p_max", "marginal_cost")]
    rows = np.column_stack([*columns, segments.numbers("heat_rate", np.nan, faults)])
    owners = _owners(segments, generators, faults)
    curves = {int(owner): rows[owners == owner].tolist() for owner in np.unique(owners[owners >= 0])}
    generators.values["marginal_cost"][..., list(curves)] = 0.0
    return curves


def read_emissions(
    tables: Mapping[str, Table], generators: Components, faults: Faults
) -> tuple[list[str], dict[str, np.ndarray]]:
    """The pollutants, with their rates and impact factors. A generator without a row has unknown rates."""
    if "emission_rates" not in tables:
        return [], {}
    table = tables["emission_rates"].without_remarks([], first=1)
    headers = pd.Index([label(header) for header in table.cells.columns])
    if headers[0].lower() not in ("generator", "name") or not headers.str.casefold().is_unique:
        faults.add(f'{table.source} needs "generator" as its first column, then one column for each pollutant.')
        return [], {}
    pollutants = list(headers[1:])
    table = replace(table, cells=table.cells.set_axis(["generator", *pollutants], axis=1))
    owners = _owners(table, generators, faults)
    table.refuse(pd.Index(owners).duplicated() & (owners >= 0), "generator", faults, "each generator once")
    rates = np.full((generators.names.size, len(pollutants)), np.nan)
    for position, pollutant in enumerate(pollutants):
        rates[owners[owners >= 0], position] = table.numbers(pollutant, 0.0, faults, needed=True)[owners >= 0]
    factors = {name.casefold(): factor for name, factor in _impact_factors(tables, faults).items()}
    if unknown := [pollutant for pollutant in pollutants if pollutant.casefold() not in factors]:
        faults.add(f"{table.source}: {listing(unknown)} has no impact factor. Give one in impact_factors, or 0.")
    known = np.array([factors.get(pollutant.casefold(), 0.0) for pollutant in pollutants])
    return pollutants, {"emission_rate": rates, "pollutant_impact_factor": known}


def _impact_factors(tables: Mapping[str, Table], faults: Faults) -> dict[str, float]:
    if "impact_factors" not in tables:
        return WARMING_POTENTIALS
    table = tables["impact_factors"].with_plain_headers(faults).without_remarks(["pollutant", "impact_factor"])
    if not _has_columns(table, ["pollutant", "impact_factor"], [], faults):
        return WARMING_POTENTIALS
    names = table.texts("pollutant")
    table.refuse(pd.Index([name.casefold() for name in names]).duplicated(), "pollutant", faults, "each pollutant once")
    return dict(zip(names, table.numbers("impact_factor", 0.0, faults, needed=True), strict=True))


def _has_columns(table: Table, needed: list[str], optional: list[str], faults: Faults) -> bool:
    for column in table.cells.columns.difference(["", *needed, *optional]):
        hint = did_you_mean(column, [*needed, *optional], "Remove it.")
        faults.add(f'{table.source} has the unknown column "{column}".{hint}')
    if missing := [column for column in needed if column not in table]:
        faults.add(f"{table.source} lacks the column {listing(missing)}. Add it.")
    return not missing


def _owners(table: Table, generators: Components, faults: Faults) -> np.ndarray:
    """The position of each row's generator; −1 if it is out of service or unknown."""
    position = {name: position for position, name in enumerate(generators.names)}
    for row, name in enumerate(table.texts("generator")):
        if name not in position and name not in generators.inactive:
            faults.add(f'{table.place(row)}: there is no generator "{name}".{did_you_mean(name, position)}')
    return np.array([position.get(name, -1) for name in table.texts("generator")], dtype=int)
