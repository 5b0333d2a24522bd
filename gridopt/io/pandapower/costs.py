"""pandapower's polynomial and piecewise costs, of active and of reactive power."""

import numpy as np

from gridopt.io.pandapower.branches import Values
from gridopt.io.pandapower.elements import Elements
from gridopt.network.dataset import Curves
from gridopt.network.reactive import curve_text

# pandapower counts their power as positive when they draw it.
CONSUMERS = ("load", "storage")


def is_priced(part: Elements, *costs: Elements) -> np.ndarray:
    priced = [table.table.texts("element")[table.table.texts("et") == part.kind] for table in costs]
    return np.isin(part.index, np.concatenate(priced))


def cost_values(part: Elements, polynomial: Elements, piecewise: Elements) -> tuple[Values, Curves]:
    """Costs of active power. pandapower pays the constant term of every unit, as gridopt does of a committable one."""
    terms = _terms(part, polynomial, ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"))
    curves = {}
    for row, (start, end, price) in _areas(part, piecewise, reactive=False).items():
        segments = np.column_stack([-start, -price])[::-1] if part.kind in CONSUMERS else np.column_stack([end, price])
        curves[row] = segments.tolist()
    names = ("stand_by_cost", "marginal_cost", "marginal_cost_quadratic")
    return dict(zip(names, terms.T, strict=True)) | {"committable": terms[:, 0] != 0}, curves


def reactive_cost_values(part: Elements, polynomial: Elements, piecewise: Elements) -> Values:
    terms = _terms(part, polynomial, ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"))
    curves = np.full(len(part), "", dtype=object)
    for row, (start, end, price) in _areas(part, piecewise, reactive=True).items():
        costs = start[0] * price[0] + np.append(0, np.cumsum((end - start) * price))
        points = np.column_stack([np.append(start[0], end), costs])
        curves[row] = curve_text(points[::-1] * [-1, 1] if part.kind in CONSUMERS else points)
    names = ("reactive_cost_constant", "reactive_cost", "reactive_cost_quadratic")
    return dict(zip(names, terms.T, strict=True)) | {"reactive_cost_curve": curves}


def _terms(part: Elements, polynomial: Elements, columns: tuple[str, str, str]) -> np.ndarray:
    """Over (element, term): the constant, the linear and the quadratic one."""
    position, terms = {index: row for row, index in enumerate(part.index)}, np.zeros((len(part), 3))
    own = polynomial.where(polynomial.table.texts("et") == part.kind)
    rows = np.column_stack([own(column, 0) for column in columns])
    for element, row in zip(own.table.texts("element"), rows, strict=True):
        if element in position:  # pandapower turns the sign of all three for a consumer; a square stays convex here
            terms[position[element]] = (-row[0], -row[1], abs(row[2])) if part.kind in CONSUMERS else row
    return terms


def _areas(part: Elements, piecewise: Elements, reactive: bool) -> dict[int, tuple[np.ndarray, ...]]:
    """By the row of each element that has a curve: where its areas start and end, and their prices."""
    position = {index: row for row, index in enumerate(part.index)}
    areas: dict[int, tuple[np.ndarray, ...]] = {}
    is_reactive = piecewise.table.texts("power_type") == "q"
    own = piecewise.where((piecewise.table.texts("et") == part.kind) & (is_reactive == reactive))
    for row, element in enumerate(own.table.texts("element")):
        if element in position:
            try:
                start, end, price = np.array(own.table.cells["points"].iloc[row], dtype=float).T
            except (KeyError, ValueError, TypeError):
                own.faults.add(f"{own.places[row]}: points must be rows of from, to and price. Correct them.")
            else:
                areas[position[element]] = start, end, price
    return areas
