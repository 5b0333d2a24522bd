"""pandapower's external grids, generators, static generators, loads and storage."""

import numpy as np

from gridopt.io.pandapower.branches import Values
from gridopt.io.pandapower.elements import Elements
from gridopt.network.dataset import Curves


def _range(least: np.ndarray, most: np.ndarray) -> Values:
    size = np.maximum(np.abs(least), np.abs(most))
    base = np.where(size > 0, size, 1)
    return {"p_nom": size, "p_min_pu": least / base, "p_max_pu": np.where(size > 0, most / base, 1)}


def _reactive_limits(units: Elements) -> Values:
    units.refuse(
        units.flags("reactive_capability_curve"), "reactive capability curves are", "Give min_q_mvar and max_q_mvar."
    )
    return {"q_min": units("min_q_mvar", -np.inf), "q_max": units("max_q_mvar", np.inf)}


def external_grid_values(grid: Elements, unlimited: float) -> Values:
    control = np.full(len(grid), "Slack", dtype=object)
    return {
        "control": control,
        **_range(grid("min_p_mw", -unlimited), grid("max_p_mw", unlimited)),
        **_reactive_limits(grid),
    }


def generator_values(units: Elements) -> Values:
    """A static generator that is not controllable is a renewable, which gives up to its set point."""
    static, scaling = units.kind == "sgen", units("scaling", 1)
    p, free = units("p_mw") * scaling, units.flags("controllable", not static)
    least = np.where(free, units("min_p_mw", np.minimum(p, 0)), np.minimum(p, 0) if static else p)
    most = np.where(free, units("max_p_mw", np.maximum(p, 0)), p)
    control = np.where(units.flags("slack"), "Slack", "PQ" if static else "PV").astype(object)
    own = {
        "p_scheduled": p,
        "q_set": units("q_mvar", 0) * scaling,
        "renewable": static & ~free & (p >= 0),
        "control": control,
    }
    return own | _range(least, most) | _reactive_limits(units) | {"carrier": units.table.texts("type")}


def load_values(load: Elements) -> Values:
    shares = [column for column in load.table.cells.columns if str(column).startswith(("const_z", "const_i"))]
    follows_voltage = np.any([load(column, 0) != 0 for column in shares] or [np.zeros(len(load), bool)], axis=0)
    load.refuse(follows_voltage, "loads that follow the voltage are", "Set their const_z and const_i shares to 0.")
    load.refuse(load.flags("controllable"), "controllable loads are", "Set controllable to False.")
    return {"p_set": load("p_mw") * load("scaling", 1), "q_set": load("q_mvar", 0) * load("scaling", 1)}


def storage_values(storage: Elements) -> Values:
    """pandapower counts charging as positive. One that is not controllable is held, whatever its energy."""
    p, free, reserved = storage("p_mw") * storage("scaling", 1), storage.flags("controllable"), storage("min_e_mwh", 0)
    held, full = np.where(free, 0, p), storage("max_e_mwh", 0)
    charging = np.maximum(storage("max_p_mw", np.abs(p)), held).clip(min=0)
    power = _range(-charging, -np.minimum(storage("min_p_mw", -np.abs(p)), held).clip(max=0))
    initial = np.maximum(full * storage("soc_percent", 0) / 100 - reserved, -held).clip(min=0)
    energy = np.maximum(full - reserved, initial + held.clip(min=0))
    return power | {
        "p_set": np.where(free, np.nan, -p),
        "p_scheduled": -p,
        "q_set": -storage("q_mvar", 0) * storage("scaling", 1),
        "max_hours": energy / np.where(power["p_nom"] > 0, power["p_nom"], np.inf),
        "e_initial": np.where(power["p_nom"] > 0, initial, 0),
        "carrier": storage.table.texts("type"),
    }


def cost_values(parts: list[Elements], polynomial: Elements, piecewise: Elements) -> tuple[Values, Curves]:
    """Costs of active power. pandapower pays the constant term of every unit, as gridopt does of a committable one."""
    position = {key: n for n, key in enumerate((part.kind, index) for part in parts for index in part.index)}
    terms, curves = np.zeros((len(position), 3)), {}
    for costs in (polynomial, piecewise):
        costs.refuse(np.isin(costs.table.texts("et"), ["storage"]), "costs of storage are", "Remove that row.")
    rows = np.column_stack([polynomial(column, 0) for column in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")])
    for key, row in zip(
        zip(polynomial.table.texts("et"), polynomial.table.texts("element"), strict=True), rows, strict=True
    ):
        if key in position:
            terms[position[key]] = row
    for row, key in enumerate(zip(piecewise.table.texts("et"), piecewise.table.texts("element"), strict=True)):
        if key in position and piecewise.table.texts("power_type")[row] != "q":
            try:
                curves[position[key]] = np.array(piecewise.table.cells["points"].iloc[row], dtype=float)[
                    :, [1, 2]
                ].tolist()
            except (KeyError, ValueError, TypeError, IndexError):
                piecewise.faults.add(
                    f"{piecewise.places[row]}: points must be rows of from, to and price. Correct them."
                )
    names = ("stand_by_cost", "marginal_cost", "marginal_cost_quadratic")
    return dict(zip(names, terms.T, strict=True)) | {"committable": terms[:, 0] != 0}, curves
