"""Replaces pandapower's composite elements by plain ones, as its power flow does. Each new row has a name for index."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridopt.errors import Faults
from gridopt.io.pandapower.elements import Elements
from gridopt.io.tables.table import label
from gridopt.io.three_windings import star_impedances
from gridopt.network.attributes import BASE_MVA

COMPOSITES = ("trafo3w", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen", "dcline")
_SIDES = ("hv", "mv", "lv")


class _Additions:
    def __init__(self, net: Mapping[str, Any]) -> None:
        self.net = dict(net)
        buses = net.get("bus", pd.DataFrame())
        self._kilovolts = dict(zip(map(label, buses.index), buses.get("vn_kv", ()), strict=False))
        self._is_live = dict(zip(map(label, buses.index), buses.get("in_service", ()), strict=False))

    def kilovolts(self, buses: np.ndarray) -> np.ndarray:
        return pd.to_numeric(np.array([self._kilovolts.get(bus, 1.0) for bus in buses], dtype=object), errors="coerce")

    def is_live(self, buses: np.ndarray) -> np.ndarray:
        return np.array([bool(self._is_live.get(bus, True)) for bus in buses], dtype=bool)

    def add(self, table: str, origin: Elements, suffix: str = "", **columns: Any) -> np.ndarray:
        """One row for each of `origin`. Gives their indexes."""
        index = f"{origin.kind} " + origin.index + suffix
        if len(origin):
            rows = pd.DataFrame({"name": index, "in_service": True, **columns}, index).astype(object)
            self.net[table] = pd.concat([self.net.get(table, pd.DataFrame()).astype(object), rows])
        return index


def with_equivalents(net: Mapping[str, Any], source: str, faults: Faults) -> dict[str, Any]:
    """The tables of `net`, with more rows in some. Its DC lines are left to become links between their converters."""
    tables, additions = {kind: Elements.of(net, kind, source, faults) for kind in COMPOSITES}, _Additions(net)
    if any(map(len, tables.values())):
        _three_windings(tables["trafo3w"], Elements.of(net, "switch", source, faults), additions)
        for kind in ("ward", "xward"):
            _ward(tables[kind], additions)
        for kind in ("load", "sgen"):
            _balanced(kind, tables[f"asymmetric_{kind}"], additions)
        _motors(tables["motor"], additions)
        _converters(tables["dcline"], additions)
    return additions.net


def _three_windings(trafo: Elements, switch: Elements, additions: _Additions) -> None:
    if not len(trafo):
        return
    rating = np.array([trafo(f"sn_{side}_mva") for side in _SIDES])
    pair_rating = np.minimum(rating, np.roll(rating, -1, axis=0))
    # The short-circuit voltages are those between hv and mv, mv and lv, and lv and hv.
    total, resistive = (np.array([trafo(f"{name}_{side}_percent") for side in _SIDES]) for name in ("vk", "vkr"))
    reactive = np.sqrt((total**2 - resistive**2).clip(min=0))
    r, x = (star_impedances(part / pair_rating) * rating for part in (resistive, reactive))
    terminals = {side: trafo.table.texts(f"{side}_bus") for side in _SIDES}
    star = additions.add("bus", trafo, " star", vn_kv=additions.kilovolts(terminals["hv"]))
    loss_side = np.where(trafo.table.blank("loss_side"), "hv", trafo.table.texts("loss_side"))
    for number, side in enumerate(_SIDES):
        ends = (terminals[side], star) if side == "hv" else (star, terminals[side])
        index = additions.add(
            "trafo",
            trafo,
            f" {side}",
            hv_bus=ends[0],
            lv_bus=ends[1],
            sn_mva=rating[number],
            vn_hv_kv=trafo("vn_hv_kv"),
            vn_lv_kv=trafo(f"vn_{side}_kv"),
            vk_percent=np.where(x[number] < 0, -1, 1) * np.hypot(r[number], x[number]),
            vkr_percent=r[number],
            pfe_kw=trafo("pfe_kw", 0) * (loss_side == side),
            i0_percent=trafo("i0_percent", 0) * (loss_side == side),
            shift_degree=trafo(f"shift_{side}_degree", 0),
            max_loading_percent=trafo("max_loading_percent", np.nan),
            **_tap_changer(trafo, side),
        )
        for own, terminal, winding in zip(trafo.index, terminals[side], index, strict=True):
            at_winding = switch.table.texts("element") == own
            at_winding &= (switch.table.texts("et") == "t3") & (switch.table.texts("bus") == terminal)
            here = switch.where(at_winding)
            additions.add(
                "switch", here, " t3", bus=terminal, element=winding, et="t", closed=here.flags("closed", True)
            )


def _tap_changer(trafo: Elements, side: str) -> dict[str, Any]:
    """One at the star point acts from the winding's other end, with the inverse ratio."""
    steps = trafo("tap_pos", np.nan) - trafo("tap_neutral", np.nan)
    at_star = trafo.flags("tap_at_star_point")
    percent, degrees = trafo("tap_step_percent", 0), trafo("tap_step_degree", 0)
    step = percent * np.exp(1j * np.deg2rad(degrees))
    inverse = -100 * step / (100 + step * np.nan_to_num(steps))
    acts_at_high_end = at_star != (side == "hv")
    kept = [name for name in ("tap_changer_type", "tap_phase_shifter", "tap_dependency_table") if name in trafo.table]
    return {
        "tap_side": np.where(trafo.table.texts("tap_side") == side, np.where(acts_at_high_end, "hv", "lv"), ""),
        "tap_pos": steps,
        "tap_neutral": 0.0,
        "tap_step_percent": np.where(at_star, np.abs(inverse), percent),
        "tap_step_degree": np.where(at_star, np.angle(inverse, deg=True), degrees),
        **{name: trafo.table.cells[name].to_numpy() for name in kept},
    }


def _ward(ward: Elements, additions: _Additions) -> None:
    """A load and a shunt. An extended ward also has a voltage source behind an impedance."""
    ward = ward.where(additions.is_live(ward.table.texts("bus")))
    bus = ward.table.texts("bus")
    additions.add("load", ward, bus=bus, p_mw=ward("ps_mw"), q_mvar=ward("qs_mvar"))
    additions.add("shunt", ward, bus=bus, p_mw=ward("pz_mw"), q_mvar=ward("qz_mvar"))
    if ward.kind == "xward" and len(ward):
        kilovolts = additions.kilovolts(bus)
        inner = additions.add("bus", ward, " source", vn_kv=kilovolts)
        impedance = {f"{part}ft_pu": ward(f"{part}_ohm") * BASE_MVA / kilovolts**2 for part in "rx"}
        additions.add("impedance", ward, from_bus=bus, to_bus=inner, sn_mva=BASE_MVA, is_unrated=True, **impedance)
        additions.add("gen", ward, bus=inner, p_mw=0.0, vm_pu=ward("vm_pu"), controllable=False, is_equivalent=True)


def _motors(motor: Elements, additions: _Additions) -> None:
    drawn = motor("pn_mech_mw") * motor("loading_percent", 100) / motor("efficiency_percent", 100) * motor("scaling", 1)
    reactive = drawn * np.tan(np.arccos(motor("cos_phi")))
    additions.add("load", motor, bus=motor.table.texts("bus"), p_mw=drawn, q_mvar=reactive)


def _balanced(kind: str, unbalanced: Elements, additions: _Additions) -> None:
    """The sum of the three phases."""
    p, q = (sum(unbalanced(column.format(phase), 0) for phase in "abc") for column in ("p_{}_mw", "q_{}_mvar"))
    bus, scaling = unbalanced.table.texts("bus"), unbalanced("scaling", 1)
    additions.add(kind, unbalanced, bus=bus, p_mw=p, q_mvar=q, scaling=scaling)


def _converters(dcline: Elements, additions: _Additions) -> None:
    """Each holds the voltage at its end, and the receiving one draws the fixed loss."""
    receiving = np.where(dcline("p_mw") > 0, "to", "from")
    for end in ("from", "to"):
        additions.add(
            "gen",
            dcline,
            f" {end}",
            bus=dcline.table.texts(f"{end}_bus"),
            p_mw=-dcline("loss_mw", 0) * (receiving == end),
            vm_pu=dcline(f"vm_{end}_pu", 1),
            min_q_mvar=dcline(f"min_q_{end}_mvar", -np.inf),
            max_q_mvar=dcline(f"max_q_{end}_mvar", np.inf),
            controllable=False,
            is_equivalent=True,
        )
