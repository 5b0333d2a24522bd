"""A table of costs for the generators of a network whose format has none."""

import os

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.io.csv_table import read_table
from gridopt.io.paths import as_path
from gridopt.io.tables.table import table_of_frame
from gridopt.network import quantities
from gridopt.network.network import Network

COLUMNS = ("marginal_cost", "marginal_cost_quadratic", "stand_by_cost", "start_up_cost", "shut_down_cost")


def with_costs(network: Network, costs: object) -> Network:
    """Each row names a `generator`, or a `bus` for all generators there. It replaces their whole cost of energy."""
    data, faults = network.data, Faults()
    if isinstance(costs, pd.DataFrame):
        table = table_of_frame("costs", costs, "bus" if "bus" in (costs.index.name, *costs.columns) else "generator")
    elif isinstance(costs, str | os.PathLike):
        table = read_table(as_path(costs))
    else:
        raise InputError(f"costs is {costs!r}, but should be a CSV file or a DataFrame.")
    table = table.with_plain_headers(faults).without_remarks(["generator", "name", "bus", *COLUMNS])
    key = next((key for key in ("generator", "name", "bus") if key in table), None)
    if key is None or "marginal_cost" not in table:
        raise InputError(f'{table.source} needs the columns "generator" or "bus", and "marginal_cost".')
    for column in table.cells.columns.difference([key, "", *COLUMNS]):
        faults.add(f'{table.source} has the unknown column "{column}".{did_you_mean(column, COLUMNS, "Remove it.")}')
    owners, named = (data.generator_bus if key == "bus" else data.generator).values, pd.Index(table.texts(key))
    table.refuse(named.duplicated(), key, faults, "each one once")
    for row in np.flatnonzero(~named.isin(owners)).tolist():
        faults.add(
            f"{table.place(row)}: no generator in service has the {key} "
            f'"{named[row]}".{did_you_mean(named[row], owners)}'
        )
    values = {column: table.numbers(column, 0.0, faults, needed=column == COLUMNS[0]) for column in COLUMNS}
    faults.raise_if_any()
    rows = named.get_indexer(owners)
    priced = data.generator_marginal_cost.any([dim for dim in data.generator_marginal_cost.dims if dim != "generator"])
    priced = priced | data.segment_p_max.notnull().any("segment") | data.generator_renewable
    has_choice = (quantities.p_max(data) > quantities.p_min(data)).any(quantities.SNAPSHOT)
    priced = priced | ~has_choice
    if "curve" in data.dims:
        is_cost = (data.curve_component == "generator") & (data.curve_attribute == "marginal_cost")
        priced = priced | data.generator.isin(data.curve_member[is_cost])
        data = data.isel(curve=~(is_cost & data.curve_member.isin(data.generator[rows >= 0])).values)
    if (free := (rows < 0) & ~priced.values).any():
        raise InputError(
            f"{table.source} has no row for generator {listing(data.generator.values[free])}. Add one, "
            "with 0 if it costs nothing."
        )
    kept = xr.DataArray(rows < 0, dims="generator")
    replaced = [column for column in COLUMNS if column in table or column == COLUMNS[1]]
    changes = {
        f"generator_{name}": data[f"generator_{name}"].where(kept, kept.copy(data=values[name][rows]))
        for name in replaced
    }
    return Network(
        data.assign(
            changes
            | {key: data[key].where(kept) for key in ("segment_p_max", "segment_marginal_cost", "segment_heat_rate")}
        )
    )
