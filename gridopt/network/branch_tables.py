"""Turns lines and transformers from PyPSA's units and standard types into per unit."""

from pathlib import Path

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.network.attributes import BASE_MVA
from gridopt.network.component_tables import Components, named_rows, refuse_misspelt
from gridopt.network.table import Table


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
    not_ac = buses.names[buses.values["carrier"] != "AC"]
    on_other_carrier = pd.Index(lines.values["bus0"]).isin(not_ac) | pd.Index(lines.values["bus1"]).isin(not_ac)
    if on_other_carrier.any():
        faults.add(
            f"{lines.table.source}: line {listing(lines.names[on_other_carrier])} joins buses whose carrier is not "
            '"AC", but DC grids are not modelled. If they are AC buses, set their carrier to "AC".'
        )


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
        _override(
            transformers, typed, overrides | {name: figures[name] for name in ("phase_shift", "s_nom", "tap_side")}
        )
    s_nom = transformers.values["s_nom"]
    for position in np.flatnonzero((s_nom == 0) | np.isinf(s_nom)).tolist():
        faults.add(
            f'{transformers.table.place(position)}: transformer "{transformers.names[position]}" has s_nom = '
            f"{s_nom[position]:g}, on which its x is based. Give its rating."
        )
    _to_per_unit(transformers, BASE_MVA / _usable(s_nom))
    transformers.values["is_transformer"] = np.ones(s_nom.size, dtype=bool)


def finish_limits(branches: Components) -> None:
    """PyPSA's angle limit is symmetric. An unlimited share of the rating is no limit."""
    values = branches.values
    values["v_ang_min"] = np.where(branches.table.blank("v_ang_lower"), -values["v_ang_max"], values["v_ang_min"])
    unlimited = np.isposinf(values["s_max_pu"]).all(axis=tuple(range(values["s_max_pu"].ndim - 1)))
    _override(branches, np.asarray(unlimited), {"s_nom": np.array(np.inf), "s_max_pu": np.array(1.0)})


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
    members.table.refuse(typed & ~(count > 0), "num_parallel", faults, "a number above 0, or set active to False")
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
