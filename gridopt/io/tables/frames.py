"""A network's dataset as PyPSA's tables, in its units. Reading them gives the same network."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.errors import listing
from gridopt.io.tables.capacity_limits import with_capacity_limits
from gridopt.io.tables.constraint_frames import constraint_frames, distinct_carriers
from gridopt.io.tables.curves import CURVE_COLUMNS
from gridopt.io.tables.dates import interpret
from gridopt.io.tables.pypsa_columns import PREFIXES, TABLES
from gridopt.io.tables.shunts import SHUNT_LOAD
from gridopt.io.tables.signs import rescaled
from gridopt.network import quantities, topology
from gridopt.network.attributes import ATTRIBUTES, BASE_MVA, uses, values_of
from gridopt.network.dataset import ONLY_SCENARIO
from gridopt.network.periods import SEPARATOR, has_periods, period_weights, periods_of
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.set_points import prices

PYPSA_VERSION = "1.4.0"  # whose meanings the tables have
# The attribute that marks the members of each component's second table.
_SECOND_TABLES = {"transformers": "line_is_transformer", "stores": "storage_is_store", "processes": "link_is_process"}
_SHARED_DIMS = {ATTRIBUTES[key].component: key for key in _SECOND_TABLES.values()}

Frames = dict[str, pd.DataFrame]


def frames_of(data: xr.Dataset) -> Frames:
    """Columns that hold only their default are left out."""
    data = _in_own_units(_in_pypsa_units(data))
    weights = {
        "objective": data.time_weight,
        "stores": data.time_weight_stores,
        "generators": data.time_weight_generators,
    }
    frames = {"snapshots": pd.DataFrame({name: w.values for name, w in weights.items()}, _snapshots(data))}
    if has_periods(data):
        weights = {"objective": period_weights(data), "years": period_weights(data, "years")}
        frames["investment_periods"] = pd.DataFrame({name: w.values for name, w in weights.items()}, periods_of(data))
    if list(data.scenario.values) != [ONLY_SCENARIO]:
        frames["scenarios"] = pd.DataFrame(
            {"probability": data.scenario_probability.values}, _names(data.scenario.values)
        )
    curves = []
    for table, kind in TABLES.items():
        dim = kind.component
        members = data.isel({dim: _is_in(table, data)}) if dim in _SHARED_DIMS else data
        if members.sizes[dim]:
            frames |= _component_frames(table, members, data.indexes[dim])
            curves += _curve_rows(table, members, frames[table].index)
    if curves:
        frames["curves"] = pd.DataFrame(curves, columns=CURVE_COLUMNS).set_index("name")
    if data.generator_renewable.any() or "generators-p_max_pu" in frames:
        frames["generators"]["renewable"] = data.generator_renewable.values
    _move_shunts(data, frames)
    return with_capacity_limits(frames | dict(_side_frames(data)) | dict(constraint_frames(data)), data)


def members_by_table(data: xr.Dataset) -> dict[str, np.ndarray]:
    """For each of PyPSA's tables, the positions of the members that fill its first rows."""
    data = _in_pypsa_units(data)
    return {table: np.flatnonzero(_is_in(table, data)) for table in TABLES}


def _is_in(table: str, data: xr.Dataset) -> np.ndarray:
    dim = TABLES[table].component
    if dim not in _SHARED_DIMS:
        return np.ones(data.sizes[dim], dtype=bool)
    return np.asarray(values_of(data, _SHARED_DIMS[dim]).values == (table in _SECOND_TABLES))


def _snapshots(data: xr.Dataset) -> pd.Index:
    """With periods, PyPSA's index of two levels."""
    time = data.indexes["time"]
    if not has_periods(data):
        return time.rename("snapshot")
    periods = data.time_period.values.astype(int)
    if time.dtype.kind == "O":
        texts = np.array(
            [str(name).removeprefix(f"{year}{SEPARATOR}") for year, name in zip(periods, time, strict=True)],
            dtype=object,
        )
        distinct, which = pd.unique(texts), pd.factorize(texts)[0]
        readings = interpret(distinct).readings
        time = readings[0][which] if len(readings) == 1 else pd.Index(texts, dtype=object)
    return pd.MultiIndex.from_arrays([periods, time], names=["period", "timestep"])


def _names(labels: np.ndarray, name: str = "name") -> pd.Index:
    return pd.Index(labels, dtype=object, name=name)


def _in_pypsa_units(data: xr.Dataset) -> xr.Dataset:
    """A line that shifts or has a ratio becomes a transformer, as PyPSA's lines can do neither."""
    shifts = quantities.over_snapshots(data, data.line_phase_shift, "line").any(SNAPSHOT)
    shifts = shifts | (data.line_phase_shift_min != 0) | (data.line_phase_shift_max != 0)
    transformer = data.line_is_transformer | shifts | (data.line_tap_ratio != 1) | (data.line_model != "pi")
    no_base = transformer & ((data.line_s_nom == 0) | (data.line_s_nom == np.inf))
    s_nom = data.line_s_nom.where(~no_base, BASE_MVA)
    unit = s_nom.where(transformer, data.bus_v_nom.values[topology.line_ends(data)[0]] ** 2) / BASE_MVA
    has_curve = data.segment_p_max.notnull().any("segment")
    data = data.assign(line_r=data.line_r.where(~quantities.on_dc_grid(data), data.line_x))
    return (
        data.assign(
            {
                f"line_{name}": data[f"line_{name}"] * unit**power
                for name, power in {"r": 1, "x": 1, "g": -1, "b": -1}.items()
            },
        )
        .assign(
            line_is_transformer=transformer,
            line_s_nom=s_nom,
            line_s_max_pu=data.line_s_max_pu.where(~no_base, data.line_s_nom),
            # A curve replaces this on reading. PyPSA ignores the curve, and at least gets its mean slope.
            generator_marginal_cost=data.generator_marginal_cost.where(~has_curve, has_curve.copy(data=prices(data))),
        )
        .assign(distinct_carriers(data))
    )


def _in_own_units(data: xr.Dataset) -> xr.Dataset:
    """A generator with a `sign` has its limits and costs in its own unit of output."""
    if not uses(data, "generator_sign"):
        return data
    values = {str(key).removeprefix("generator_"): data[key] for key in data if str(key).startswith("generator_")}
    changed = rescaled(values, 1 / data.generator_sign, xr.where)
    return data.assign({f"generator_{name}": each.transpose(..., "generator") for name, each in changed.items()})


def _curve_rows(table: str, members: xr.Dataset, names: pd.Index) -> list[tuple[str, str, str, float, float]]:
    kind, rows = TABLES[table], []
    columns = {attribute.name: column for column, attribute in kind.columns.items()}
    name_of = dict(zip(members[kind.component].values, names, strict=True))
    for position in range(members.sizes.get("curve", 0)):
        curve = members[["curve_component", "curve_member", "curve_attribute"]].isel(curve=position)
        if curve.curve_component == kind.component and (member := curve.curve_member.item()) in name_of:
            points = zip(
                members.breakpoint_p_pu.values[position], members.breakpoint_value.values[position], strict=True
            )
            owner = name_of[member], table, columns[curve.curve_attribute.item()]
            rows += [(*owner, p_pu, value) for p_pu, value in points if not np.isnan(p_pu)]
    return rows


def _component_frames(table: str, members: xr.Dataset, all_names: pd.Index) -> Frames:
    kind, frames = TABLES[table], {}
    labels, prefix = members[kind.component].values, PREFIXES.get(table, "")
    others = set(all_names) - set(labels)
    names = _names(
        np.array(
            [name.removeprefix(prefix) if name.removeprefix(prefix) in others else name for name in labels],
            dtype=object,
        )
    )
    static = {}
    for column, attribute in kind.columns.items():
        if attribute.key not in members:
            continue
        array = members[attribute.key].transpose(*SNAPSHOT, ..., missing_dims="ignore")
        values = array.values
        if array.ndim > 1 and not attribute.varies:
            varies, values = ~_same(values, values[0]).all(axis=0), values[0]
            if varies.any():
                scenarios = _names(members.scenario.values, "scenario")
                frames[f"{table}-{column}"] = pd.DataFrame(
                    array.values[:, varies], scenarios, names[varies].rename(None)
                )
        elif array.ndim > 1:
            by_scenario = "scenario" in array.dims and members.sizes["scenario"] > 1
            rows = (
                quantities.over_snapshots(members, array, kind.component)
                .values[: None if by_scenario else 1]
                .reshape(-1, names.size)
            )
            varies, values = ~_same(rows, rows[0]).all(axis=0), rows[0]
            index = (
                pd.MultiIndex.from_product(
                    [members.scenario.values, members.indexes["time"]], names=["scenario", "snapshot"]
                )
                if by_scenario
                else members.indexes["time"].rename("snapshot")
            )
            if varies.any():
                frames[f"{table}-{column}"] = pd.DataFrame(rows[:, varies], index, names[varies].rename(None))
                values = np.where(varies, attribute.default, values)
        default = -members.line_v_ang_max.values if attribute.name == "v_ang_min" else attribute.default
        is_port = attribute.name.startswith("efficiency") and attribute.name[-1].isdigit()
        if not _same(values, default).all() or (is_port and f"{table}-{column}" in frames):
            static[column] = values
    return {table: pd.DataFrame(static, names), **frames}


def _same(values: np.ndarray, other: object) -> np.ndarray:
    return (values == other) | (pd.isna(values) & pd.isna(other))


def _move_shunts(data: xr.Dataset, frames: Frames) -> None:
    """From the buses' own columns to components that PyPSA knows."""
    frames["buses"] = frames["buses"].drop(columns=["shunt_g", "shunt_b"], errors="ignore")
    buses, names = data.bus.values, _names("shunt " + data.bus.values)
    shunts = pd.DataFrame({"g": values_of(data, "bus_shunt_g_ac").values, "b": data.bus_shunt_b.values}, names)
    if shunts.any(axis=None):
        shunts = shunts.div(data.bus_v_nom.values**2, axis=0).loc[:, shunts.any()]
        frames["shunt_impedances"] = shunts.assign(bus=buses)[["bus", *shunts]][shunts.any(axis=1)]
    if (g := data.bus_shunt_g.values).any():
        while names.isin(data["load"].values).any():
            names = "shunt " + names
        shunts = pd.DataFrame({"bus": buses, "p_set": g, "type": SHUNT_LOAD}, names)[g != 0]
        frames["loads"] = pd.concat([frames.get("loads"), shunts]).fillna({"type": "", "p_set": 0.0, "q_set": 0.0})


def _side_frames(data: xr.Dataset) -> Iterator[tuple[str, pd.DataFrame]]:
    units = _names(data.generator.values, "generator")
    if (exists := data.segment_p_max.notnull().transpose("generator", ...).values).any():
        columns = {
            name: data[f"segment_{name}"].transpose("generator", ...).values[exists]
            for name in ("p_max", "marginal_cost", "heat_rate")
        }
        yield "cost_segments", pd.DataFrame(columns, units[exists.nonzero()[0]]).dropna(axis=1, how="all")
    if data.sizes["pollutant"]:
        yield (
            "emission_rates",
            pd.DataFrame(data.emission_rate.transpose("generator", ...).values, units, data.pollutant.values).dropna(),
        )
        yield (
            "impact_factors",
            pd.DataFrame(
                {"impact_factor": data.pollutant_impact_factor.values}, _names(data.pollutant.values, "pollutant")
            ),
        )


def lost_on_pypsa(data: xr.Dataset) -> list[str]:
    """What the tables keep for gridopt, but PyPSA passes over."""
    uneven = data.line_v_ang_min != -data.line_v_ang_max
    unused = {
        "cost segments, of which it gets the mean slope": data.segment_p_max.notnull().any(),
        "the table of curves, and takes their costs as 0 and their efficiencies as constant": data.sizes.get("curve"),
        "emission rates": data.sizes["pollutant"],
        "costs of reserves and curtailment": any(
            data[f"generator_{name}_cost"].any() for name in ("reserve_up", "reserve_down", "curtailment")
        ),
        "p_scheduled, so its power flows need p_set": data.generator_p_scheduled.any()
        or data.storage_p_scheduled.any(),
        f"the lower angle limit of line {listing(data.line.values[uneven.values])}": uneven.any(),
    }
    notes = [f"PyPSA passes over {what}." for what, present in unused.items() if present]
    if data.generator_committable.any() and data.generator_marginal_cost_quadratic.any():
        notes.append(
            "PyPSA commits the committable units, which HiGHS cannot do with quadratic costs. For a dispatch, "
            "set committable to False."
        )
    if data.bus_shunt_g.any():
        notes.append("The shunts' conductance becomes loads, which in PyPSA's AC power flow do not follow the voltage.")
    return notes
