"""A network as PyPSA holds it in DataFrames, whether they come from a live object or from its NetCDF file."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from gridopt.errors import InputError, listing
from gridopt.io.table_sets import network_of_sources, version_of
from gridopt.io.tables.components import Reading
from gridopt.io.tables.curves import CURVE_COLUMNS
from gridopt.io.tables.pypsa_columns import OTHER_TABLES, TABLES
from gridopt.io.tables.table import table_of_frame, table_of_series
from gridopt.network import Network

logger = logging.getLogger(__name__)

INDEX_AS = dict.fromkeys(TABLES, "name") | OTHER_TABLES


@dataclass
class ComponentFrames:
    """With scenarios, the index of `static` and the columns of `dynamic` have the levels scenario and name."""

    static: pd.DataFrame
    dynamic: dict[str, pd.DataFrame] = field(default_factory=dict)
    piecewise: dict[str, pd.DataFrame] = field(default_factory=dict)  # columns by name and attribute


@dataclass
class NetworkFrames:
    source: str
    name: str
    version: str
    snapshots: pd.DataFrame | None
    periods: pd.DataFrame | None
    probabilities: pd.Series | None
    components: dict[str, ComponentFrames]  # by table


def network_of_frames(given: NetworkFrames, reading: Reading) -> Network:
    frames = {} if given.snapshots is None else {"snapshots": given.snapshots}
    if given.periods is not None:
        frames["investment_periods"] = given.periods
    if given.probabilities is not None:
        frames["scenarios"] = given.probabilities.to_frame("probability")
    for table, own in given.components.items():
        frames |= _tables(given, table, own)
    curves = [_curves(table, *each) for table, own in given.components.items() for each in own.piecewise.items()]
    if curves := [frame for frame in (*curves, frames.get("curves")) if frame is not None and len(frame)]:
        frames["curves"] = pd.concat(curves)
    _warn_of_empty_carriers(given.source, frames)
    sources = {}
    for key, frame in frames.items():
        source = f"{given.source}, {key}"
        read = partial(table_of_frame, index_as=INDEX_AS[key]) if key in INDEX_AS else table_of_series
        sources[key] = source, partial(read, source, frame)
    solved = any(str(column).endswith("_nom_opt") for frame in frames.values() for column in frame.columns)
    reading = replace(reading, version=version_of(given.version), typed=False, solved=solved)
    return network_of_sources(sources, given.name, reading)


def _warn_of_empty_carriers(source: str, frames: dict[str, pd.DataFrame]) -> None:
    if "carrier" not in frames.get("buses", ()) or "bus0" not in frames.get("lines", ()):
        return
    buses = frames["buses"]
    if (is_empty := (buses["carrier"] == "") & buses.index.isin(frames["lines"]["bus0"])).any():
        logger.warning(
            "%s: bus %s has an empty carrier, and is read as AC. PyPSA takes it for DC, and divides flows by "
            'resistance; for that, set the carrier to "DC".',
            source,
            listing(buses.index[is_empty]),
        )


def _tables(given: NetworkFrames, table: str, own: ComponentFrames) -> dict[str, pd.DataFrame]:
    passed_over = TABLES[table].passed_over if table in TABLES else set()
    dynamic = {name: frame for name, frame in own.dynamic.items() if frame.shape[1] and name not in passed_over}
    static, series = own.static, {name: frame.reset_index(drop=True) for name, frame in dynamic.items()}
    if static.index.nlevels > 1 and table == "global_constraints":
        return {table: static.rename_axis(["scenario", "name"]).reset_index("scenario")}
    if static.index.nlevels > 1:
        static, series = _by_scenario(given, table, static, series)
    for frame in series.values():
        frame.index.names = frame.index.names if frame.index.names[0] == "scenario" else ["snapshot"]
    return {table: static, **{f"{table}-{name}": frame for name, frame in series.items()}}


def _by_scenario(
    given: NetworkFrames, table: str, static: pd.DataFrame, dynamic: dict[str, pd.DataFrame]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The first scenario's table; and as series, all that varies in time or differs by scenario."""
    assert given.probabilities is not None
    scenarios = given.probabilities.index
    tables = {scenario: static.xs(scenario, level=0) for scenario in scenarios}
    first, series = tables[scenarios[0]], {}
    attributes = TABLES[table].columns if table in TABLES else {}
    for column in dict.fromkeys([*static.columns, *dynamic]):
        attribute, varying = attributes.get(column), dynamic.get(column)
        default = attribute.default if attribute else float("nan")
        values = pd.DataFrame({name: own.get(column, default) for name, own in tables.items()}, first.index).T
        values = values.rename_axis("scenario")
        differs = (values.ne(values.iloc[0]) & ~(values.isna() & values.iloc[0].isna())).any()
        if varying is not None:
            names = first.index[differs | first.index.isin(varying.columns.get_level_values(-1))]
            parts = {name: _filled(varying, name, values.loc[name, names]) for name in scenarios}
            series[column] = pd.concat(parts, names=["scenario", "snapshot"])
        elif differs.any() and attribute and (attribute.varies or attribute.by_scenario):
            series[column] = values.loc[:, differs]
        elif differs.any() and _bears_on_operation(table, column):
            raise InputError(
                f"{given.source}, {table}: {column} of {listing(first.index[differs])} differs by scenario. Only "
                "capacities, energies and what can vary in time may. Give it one value."
            )
    return first, series


def _filled(varying: pd.DataFrame, scenario: str, static: pd.Series) -> pd.DataFrame:
    """That scenario's series, with the static value of each member that has none there."""
    own = varying
    if varying.columns.nlevels > 1:
        own = varying.loc[:, varying.columns.get_level_values(0) == scenario].droplevel(0, axis=1)
    return pd.DataFrame({name: own.get(name, value) for name, value in static.items()}, varying.index, dtype=float)


def _bears_on_operation(table: str, column: str) -> bool:
    if table not in TABLES:
        return True
    deciding = column in ("type", "active", "sign", "num_parallel", "tap_position") or column.endswith("_extendable")
    return deciding or (column in TABLES[table].columns and column != "control")


def _curves(table: str, attribute: str, breakpoints: pd.DataFrame) -> pd.DataFrame | None:
    """As rows of the table `curves`."""
    if breakpoints.empty:
        return None
    rows = []
    for name in breakpoints.columns.unique(0):
        own = breakpoints[name].dropna(axis=1, how="all").dropna()
        if not own.empty:
            points = zip(own.drop(columns=attribute).iloc[:, 0], own[attribute], strict=True)
            rows += [(name, table, attribute, *point) for point in points]
    return pd.DataFrame(rows, columns=CURVE_COLUMNS).set_index("name")
