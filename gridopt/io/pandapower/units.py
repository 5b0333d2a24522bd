"""pandapower's external grids, generators, static generators, loads, storage and DC lines."""

import numpy as np

from gridopt.io.pandapower.branches import Values
from gridopt.io.pandapower.elements import Elements
from gridopt.network.dataset import as_capacity


def _range(lower: np.ndarray, upper: np.ndarray) -> Values:
    values = as_capacity(lower, upper)
    return values | {"p_max_pu": np.where(values["p_nom"] > 0, values["p_max_pu"], 1)}


def _reactive_limits(units: Elements, curves: Elements | None = None) -> Values:
    """As in pandapower, a capability curve gives the limits that it has at the unit's set point."""
    lower, upper = units("min_q_mvar", -np.inf), units("max_q_mvar", np.inf)
    wanted = units.table.texts("id_q_capability_characteristic")
    for row in np.flatnonzero(units.flags("reactive_capability_curve")):
        points = curves and curves.where(curves.table.texts("id_q_capability_curve") == wanted[row])
        if not points:
            units.faults.add(f"{units.places[row]}: its curve is not in q_capability_curve_table. Add its points.")
            continue
        order, p = np.argsort(points("p_mw")), units("p_mw")[row]
        lower[row], upper[row] = (
            np.interp(p, points("p_mw")[order], points(column)[order]) for column in ("q_min_mvar", "q_max_mvar")
        )
    return {"q_min": lower, "q_max": upper}


def external_grid_values(grid: Elements, unlimited: float) -> Values:
    control = np.full(len(grid), "Slack", dtype=object)
    return {
        "control": control,
        **_range(grid("min_p_mw", -unlimited), grid("max_p_mw", unlimited)),
        **_reactive_limits(grid),
    }


def _controllable_range(units: Elements, is_free: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    units.warn(
        is_free & units.table.blank("min_p_mw"),
        "there is no min_p_mw, so the power does not change its sign. pandapower's OPF lets it; for that, give -inf.",
    )
    return units("min_p_mw", np.minimum(p, 0)), units("max_p_mw", np.inf)


def generator_values(units: Elements, curves: Elements) -> Values:
    """A static generator that is not controllable is a renewable. It gives up to its p_mw, and holds its q_mvar."""
    static, scaling = units.kind == "sgen", units("scaling", 1)
    p, is_free = units("p_mw") * scaling, units.flags("controllable", not static)
    lower, upper = _controllable_range(units, is_free, p)
    lower, upper = np.where(is_free, lower, np.minimum(p, 0) if static else p), np.where(is_free, upper, p)
    units.warn(
        static & ~is_free & (p > 0),
        "it is not controllable, and is read as a renewable: it may be curtailed, and any cost that it has counts. "
        "pandapower's OPF holds it at p_mw for free; for that, make it a negative load.",
    )
    units.warn(
        (not static) & ~is_free & (scaling != 1) & (p != 0),
        "it is held at p_mw times its scaling, as in pandapower's power flow. pandapower's OPF ignores the scaling.",
    )
    control = np.where(units.flags("slack"), "Slack", "PQ" if static else "PV").astype(object)
    own = {
        "p_scheduled": p,
        "q_set": units("q_mvar", 0) * scaling,
        "renewable": static & ~is_free & (p >= 0),
        "control": control,
    }
    holds_q = static & ~is_free
    reactive = {name: np.where(holds_q, own["q_set"], limit) for name, limit in _reactive_limits(units, curves).items()}
    return own | _range(lower, upper) | reactive | {"carrier": units.table.texts("type")}


def consumer_values(units: Elements) -> Values:
    """A controllable load, or priced storage, as a generator whose output is the negative of what it draws."""
    p, scaling = units("p_mw") * units("scaling", 1), units("scaling", 1)
    lower, upper = _controllable_range(units, np.ones(len(units), dtype=bool), p)
    reactive = {"q_min": -units("max_q_mvar", np.inf), "q_max": -units("min_q_mvar", -np.inf)}
    own = {"p_scheduled": -p, "q_set": -units("q_mvar", 0) * scaling, "carrier": units.table.texts("type")}
    return own | _range(-upper, -lower) | reactive


def load_values(load: Elements) -> Values:
    return {"p_set": load("p_mw") * load("scaling", 1), "q_set": load("q_mvar", 0) * load("scaling", 1)}


def warn_of_voltage_dependence(load: Elements) -> None:
    shares = [column for column in load.table.cells.columns if str(column).startswith(("const_z", "const_i"))]
    load.warn(
        np.any([np.zeros(len(load), dtype=bool), *(load(column, 0) != 0 for column in shares)], axis=0),
        "the load is read as constant power, as in runpp(voltage_depend_loads=False) and in pandapower's OPF.",
    )


def storage_values(storage: Elements) -> Values:
    """pandapower counts charging as positive. One that is not controllable is held, whatever its energy."""
    p, free, reserved = storage("p_mw") * storage("scaling", 1), storage.flags("controllable"), storage("min_e_mwh", 0)
    fixed, full = np.where(free, 0, p), storage("max_e_mwh", 0)
    storage.warn(free, "it is kept within its energy, from soc_percent on. pandapower's OPF limits only its power.")
    charging = np.maximum(storage("max_p_mw", np.abs(p)), fixed).clip(min=0)
    power = _range(-charging, -np.minimum(storage("min_p_mw", -np.abs(p)), fixed).clip(max=0))
    initial = np.maximum(full * storage("soc_percent", 0) / 100 - reserved, -fixed).clip(min=0)
    energy = np.maximum(full - reserved, initial + fixed.clip(min=0))
    return power | {
        "p_set": np.where(free, np.nan, -p),
        "p_scheduled": -p,
        "q_set": -storage("q_mvar", 0) * storage("scaling", 1),
        "max_hours": energy / np.where(power["p_nom"] > 0, power["p_nom"], np.inf),
        "e_initial": np.where(power["p_nom"] > 0, initial, 0),
        "carrier": storage.table.texts("type"),
    }


def link_values(dcline: Elements, from_bus: np.ndarray, to_bus: np.ndarray) -> Values:
    """As in pandapower, a DC line sends only in the direction of its set point."""
    p = dcline("p_mw")
    return {
        "bus0": np.where(p > 0, from_bus, to_bus),
        "bus1": np.where(p > 0, to_bus, from_bus),
        "p_nom": dcline("max_p_mw", np.inf),
        "efficiency": 1 - dcline("loss_percent", 0) / 100,
        "p_scheduled": np.abs(p),
    }
