"""Reads piecewise linear curves, from PyPSA's tables of breakpoints and from gridopt's one table `curves`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridopt.errors import Faults, did_you_mean, listing
from gridopt.io.tables.components import Components, Reading
from gridopt.io.tables.pypsa_columns import TABLES
from gridopt.io.tables.table import Table, label

PIECEWISE = "-pw"  # ends the name of each of PyPSA's tables of breakpoints
CURVE_COLUMNS = ("name", "table", "attribute", "p_pu", "value")


@dataclass(frozen=True)
class Curve:
    place: str
    table: str
    member: str
    column: str
    p_pu: np.ndarray
    values: np.ndarray

    @property
    def attribute(self) -> str:
        return TABLES[self.table].columns[self.column].name


def read_curves(
    tables: Mapping[str, Table], parts: Mapping[str, Components], reading: Reading, faults: Faults
) -> list[Curve]:
    """Those of the members in service. A curve of capital costs says nothing where the capacity is fixed."""
    found = list(_own_table(tables["curves"], faults)) if "curves" in tables else []
    for key in sorted(key for key in tables if key.endswith(PIECEWISE)):
        table, _, column = key.removesuffix(PIECEWISE).partition("-")
        found += _pypsa_table(tables[key], table, column, faults)
    for curve in found if reading.extendable == "refuse" else ():
        if curve.table in parts and curve.member in parts[curve.table].extendable(curve.table):
            faults.add(
                f'{curve.place}: "{curve.member}" is extendable, and its {curve.column} is a piecewise curve. Give one '
                'value, or fix the capacities with extendable = "given" or "optimised".'
            )
    return [curve for curve in found if curve.column != "capital_cost" and _is_usable(curve, parts, faults)]


def _own_table(table: Table, faults: Faults) -> Iterator[Curve]:
    table = table.with_plain_headers(faults)
    if missing := [column for column in CURVE_COLUMNS if column not in table]:
        faults.add(f"{table.source} lacks the column {listing(missing)}. Add it.")
        return
    p_pu, values = (table.numbers(column, 0.0, faults, needed=True) for column in ("p_pu", "value"))
    rows: dict[tuple[str, str, str], list[int]] = {}
    for row, owner in enumerate(zip(*(table.texts(key) for key in ("table", "name", "attribute")), strict=True)):
        rows.setdefault(owner, []).append(row)
    for owner, own in rows.items():
        yield Curve(table.place(own[0]), *owner, p_pu[own], values[own])


def _pypsa_table(table: Table, owner: str, column: str, faults: Faults) -> Iterator[Curve]:
    """A workbook has a row for each breakpoint and attribute; a CSV file has two columns for each member."""
    headers = [label(header) for header in table.cells.columns]
    numbered = replace(table, cells=table.cells.set_axis(list(map(str, range(len(headers)))), axis=1))
    points: dict[str, dict[bool, np.ndarray]] = {}
    if headers[:2] == ["breakpoint", "attribute"]:
        is_value = numbered.texts("1") == column
        for position, name in list(enumerate(headers))[2:]:
            numbers = numbered.numbers(str(position), np.nan, faults)
            points[name] = {True: numbers[is_value], False: numbers[~is_value]}
    elif len(table) and numbered.texts("0")[0] == "attribute":
        body = numbered.where(~np.isin(numbered.texts("0"), ["attribute", "breakpoint"]))
        for position, name in list(enumerate(headers))[1:]:
            is_curve_value = numbered.texts(str(position))[0] == column
            points.setdefault(name, {})[is_curve_value] = body.numbers(str(position), np.nan, faults)
    if not points or any(len(pair) < 2 or pair[True].size != pair[False].size for pair in points.values()):
        faults.add(f"{table.source} is not laid out as PyPSA writes it. Export it again, or use cost_segments.")
        return
    for name, pair in points.items():
        if (given := ~np.isnan(pair[True] + pair[False])).any():
            yield Curve(table.source, owner, name, column, pair[False][given], pair[True][given])


def _is_usable(curve: Curve, parts: Mapping[str, Components], faults: Faults) -> bool:
    kind = TABLES.get(curve.table)
    is_unit = kind is not None and kind.component in ("generator", "link")
    may_bend = [
        column
        for column, attribute in (kind.columns.items() if kind else ())
        if attribute.name == "marginal_cost" or (is_unit and attribute.name.startswith("efficiency"))
    ]
    if curve.column not in may_bend:
        faults.add(f'{curve.place}: {curve.table} have no curve of "{curve.column}". Give a cost or an efficiency.')
        return False
    members = parts[curve.table]
    if curve.member not in members.names and curve.member not in members.inactive:
        faults.add(f'{curve.place}: {curve.table} lack "{curve.member}".{did_you_mean(curve.member, members.names)}')
    return curve.member in members.names


def as_cost_segments(curves: list[Curve], generators: Components) -> tuple[list[Curve], dict[int, list[list[float]]]]:
    """The curves that are left; and the generators' convex costs as segments, which every problem can use."""
    left, segments, values = [], {}, generators.values
    for curve in curves:
        is_cost = (curve.table, curve.column) == ("generators", "marginal_cost")
        position = list(generators.names).index(curve.member) if is_cost else 0
        is_integer = curve.p_pu[0] == 0 and curve.p_pu[-1] >= 1
        is_convex = is_cost and is_integer and (np.diff(curve.values[1:]) >= 0).all()
        is_in_mw = is_convex and ("sign" not in values or values["sign"][position] == 1)
        if not (is_in_mw and values["p_nom"].ndim == 1 and 0 < values["p_nom"][position] < np.inf):
            left.append(curve)
            continue
        segments[position] = np.column_stack([curve.p_pu * values["p_nom"][position], curve.values])[1:].tolist()
        # Segments go on for ever, while PyPSA keeps the output between the first and the last breakpoint.
        values["p_min_pu"][..., position] = values["p_min_pu"][..., position].clip(min=0)
        values["p_max_pu"][..., position] = values["p_max_pu"][..., position].clip(max=curve.p_pu[-1])
    return left, segments


def curve_values(curves: list[Curve], labels: Mapping[tuple[str, str], str]) -> dict[str, np.ndarray]:
    """`labels` gives the name in the network of each (table, member)."""
    points = np.full((2, len(curves), max(curve.p_pu.size for curve in curves)), np.nan)
    for position, curve in enumerate(curves):
        points[:, position, : curve.p_pu.size] = curve.p_pu, curve.values
    return {
        "curve_component": np.array([TABLES[curve.table].component for curve in curves], dtype=object),
        "curve_member": np.array([labels[curve.table, curve.member] for curve in curves], dtype=object),
        "curve_attribute": np.array([curve.attribute for curve in curves], dtype=object),
        "breakpoint_p_pu": points[0],
        "breakpoint_value": points[1],
    }
