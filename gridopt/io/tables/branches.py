"""Turns lines and transformers from PyPSA's units and standard types into per unit."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.io.tables.components import Components, named_rows, refuse_misspelt
from gridopt.io.tables.table import Table
from gridopt.network.attributes import BASE_MVA
from gridopt.network.quantities import dc_buses
from gridopt.network.topology import components

logger = logging.getLogger(__name__)


def without_open_branches(branches: Components) -> Components:
    """A branch of a standard type with no circuits, such as one still under construction, has infinite impedance."""
    has_type = branches.table.texts("type") != ""
    has_no_circuit = branches.table.numbers("num_parallel", 1.0, Faults()) == 0
    is_open = np.where(has_type, has_no_circuit, np.isposinf(branches.values["x"]))
    if not is_open.any():
        return branches
    logger.warning(
        "%s: %s has no circuit (num_parallel = 0 or x = inf), and is out of service.",
        branches.table.source,
        listing(branches.names[is_open]),
    )
    return branches.where(~is_open)


def finish_lines(lines: Components, buses: Components, own_types: Table | None, faults: Faults) -> None:
    """A line's impedances are in ohms and siemens, at the voltage of bus0."""
    typed, figures = _figures(lines, "line_types", own_types, faults)
    if typed.any():
        length, parallel = lines.values["length"], _parallel(lines, typed, faults)
        charging = 2e-9 * np.pi * figures["f_nom"] * figures["c_per_length"] * length * parallel
        series = {name: figures[f"{name}_per_length"] * length / parallel for name in "rx"}
        _override(lines, typed, series | {"b": charging})
    at_start = pd.Index(lines.values["bus0"]).map(dict(zip(buses.names, buses.values["v_nom"], strict=True)))
    _to_per_unit(lines, BASE_MVA / _usable(at_start.to_numpy(dtype=float)) ** 2)


def finish_transformers(transformers: Components, own_types: Table | None, faults: Faults) -> None:
    """A transformer's impedances are in per unit on its own rating."""
    typed, figures = _figures(transformers, "transformer_types", own_types, faults)
    if typed.any():
        parallel, steps = (
            _parallel(transformers, typed, faults),
            transformers.table.numbers("tap_position", 0.0, faults),
        )
        r, g = figures["vscr"] / 100, figures["pfe"] / (1000 * _usable(figures["s_nom"]))
        overrides = {
            "r": r / parallel,
            "x": np.sqrt(((figures["vsc"] / 100) ** 2 - r**2).clip(min=0)) / parallel,
            "g": g * parallel,
            "b": -np.sqrt(((figures["i0"] / 100) ** 2 - g**2).clip(min=0)) * parallel,
            "tap_ratio": 1 + (steps - figures["tap_neutral"]) * figures["tap_step"] / 100,
        }
        _override(transformers, typed, overrides | {name: figures[name] for name in ("s_nom", "tap_side")})
        _override(
            transformers, typed & ~transformers.has_series("phase_shift"), {"phase_shift": figures["phase_shift"]}
        )
    s_nom = transformers.values["s_nom"]
    s_nom = s_nom if s_nom.ndim == 1 else s_nom[0, 0]  # PyPSA takes the impedances of the first scenario
    for position in np.flatnonzero(s_nom == 0).tolist():
        faults.add(
            f'{transformers.table.place(position)}: transformer "{transformers.names[position]}" has s_nom = 0, '
            "on which its x is based. Give its rating, or set active to False."
        )
    _to_per_unit(transformers, BASE_MVA / _usable(s_nom))
    _override(transformers, np.isposinf(s_nom), dict.fromkeys("rxgb", np.array(0.0)))
    transformers.values["is_transformer"] = np.ones(s_nom.size, dtype=bool)


def finish_limits(branches: Components) -> None:
    """PyPSA's angle limit is symmetric. An unlimited share of the rating is no limit."""
    values = branches.values
    if values["s_nom"].ndim > 1:  # a rating that differs by scenario is a share of the highest
        values["s_nom"] = np.where(values.get("s_nom_extendable", False), values["s_nom"][:1], values["s_nom"])
        highest = values["s_nom"].max(axis=(0, 1))
        share = np.divide(values["s_nom"], highest, out=np.ones(values["s_nom"].shape), where=values["s_nom"] < highest)
        share = np.where(np.isinf(highest), values["s_nom"], share)
        values |= {"s_nom": np.where(np.isinf(highest), 1.0, highest), "s_max_pu": values["s_max_pu"] * share}
    values["v_ang_min"] = np.where(branches.table.blank("v_ang_lower"), -values["v_ang_max"], values["v_ang_min"])
    unlimited = np.isposinf(values["s_max_pu"]).all(axis=tuple(range(values["s_max_pu"].ndim - 1)))
    _override(branches, np.asarray(unlimited), {"s_nom": np.array(np.inf), "s_max_pu": np.array(1.0)})


def finish_dc_grids(lines: Components, transformers: Components, buses: Components, faults: Faults) -> None:
    """On buses of any carrier but AC, PyPSA divides flows by resistance. Only AC lines have an angle limit there."""
    carrier_at = dict(zip(buses.names, buses.values["carrier"], strict=True))
    inherited = [carrier_at.get(bus, "AC") for bus in lines.values["bus0"]]
    carriers = np.where(lines.table.texts("carrier") == "", np.array(inherited, object), lines.table.texts("carrier"))
    if (ignored := (carriers != "AC") & np.isfinite(lines.values["v_ang_max"])).any():
        logger.warning(
            '%s: as in PyPSA, v_ang_max does not apply to %s, whose carrier is not "AC".',
            lines.table.source,
            listing(lines.names[ignored]),
        )
        _override(lines, ignored, {"v_ang_min": np.array(-np.inf), "v_ang_max": np.array(np.inf)})
    names = pd.Index(buses.names)
    if (buses.values["carrier"] == "AC").all() or not names.is_unique:
        return
    start, end = (
        names.get_indexer(np.concatenate([lines.values[bus], transformers.values[bus]])) for bus in ("bus0", "bus1")
    )
    known = (start >= 0) & (end >= 0)
    is_dc = dc_buses(buses.values["carrier"], components(names.size, start[known], end[known])[1])[start] & known
    for branches, own in zip((lines, transformers), np.split(is_dc, [lines.names.size]), strict=True):
        _divide_flows_by_resistance(branches, own, faults)


def _divide_flows_by_resistance(branches: Components, is_dc: np.ndarray, faults: Faults) -> None:
    """PyPSA's angle limit is one on x·flow even here, so it is rescaled to be the same limit on r·flow."""
    values = branches.values
    limited = is_dc & np.isfinite(values["v_ang_max"]) & (values["x"] != 0)
    shifts = np.atleast_2d(values.get("phase_shift", 0 * values["x"]) != 0)
    for position in np.flatnonzero(limited & shifts.any(axis=tuple(range(shifts.ndim - 1)))).tolist():
        faults.add(
            f'{branches.table.place(position)}: "{branches.names[position]}" joins buses that are not AC, and has both '
            'a phase shift and an angle limit. Remove one, or set the buses\' carrier to "AC".'
        )
    scale = np.divide(values["r"], values["x"], out=np.ones(is_dc.size), where=limited & (values["r"] != 0))
    for name, unlimited in (("v_ang_min", -np.inf), ("v_ang_max", np.inf)):
        values[name] = np.where(is_dc & ~limited, unlimited, values[name] * scale)
    values["x"] = np.where(is_dc, values["r"], values["x"])


def _usable(values: np.ndarray) -> np.ndarray:
    """A value that cannot divide is reported by the validation."""
    return np.where(np.isfinite(values) & (values > 1e-30) & (values < 1e30), values, 1.0)


def _to_per_unit(branches: Components, factor: np.ndarray) -> None:
    with np.errstate(over="ignore"):
        for name, scale in {"r": factor, "x": factor, "g": 1 / factor, "b": 1 / factor}.items():
            branches.values[name] = branches.values[name] * scale


def _override(members: Components, where: np.ndarray, values: dict[str, np.ndarray]) -> None:
    members.values |= {name: np.where(where, value, members.values[name]) for name, value in values.items()}


def _parallel(members: Components, typed: np.ndarray, faults: Faults) -> np.ndarray:
    count = members.table.numbers("num_parallel", 1.0, faults)
    members.table.refuse(typed & ~(count > 0), "num_parallel", faults, "a number, 0 or more")
    return _usable(count)


def _figures(
    members: Components, kind: str, own: Table | None, faults: Faults
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Which members have a type, and its figures for each. A type of the user's replaces a standard one."""
    wanted = members.table.texts("type")
    if not (wanted != "").any():
        return wanted != "", {}
    types = pd.read_csv(Path(__file__).with_name("standard_types") / f"{kind}.csv", index_col=0).fillna(0)
    if own is not None:
        rows = named_rows(own, faults)
        refuse_misspelt(rows.table, types.columns, faults)
        columns = {name: rows.table.numbers(name, 50.0 * (name == "f_nom"), faults) for name in types.columns}
        types = pd.concat([pd.DataFrame(columns, rows.names), types])
        types = types[~types.index.duplicated()]
    unknown = np.flatnonzero((wanted != "") & ~pd.Index(wanted).isin(types.index))
    complaints = (
        f'{members.table.place(row)}: the type "{wanted[row]}" is unknown.'
        + did_you_mean(wanted[row], types.index, f"List it in {kind}.")
        for row in unknown.tolist()
    )
    faults.add_alike(complaints, unknown.size)
    return wanted != "", {
        name: column.to_numpy(dtype=float) for name, column in types.reindex(wanted).fillna(1).items()
    }
