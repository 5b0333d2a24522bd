"""Reads a pandapower network, as an object or as JSON, with the meanings of its `runpp`. pandapower is not needed."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, listing
from gridopt.io.building import network_of_source
from gridopt.io.pandapower import branches, units
from gridopt.io.pandapower.branches import Values
from gridopt.io.pandapower.buses import Buses
from gridopt.io.pandapower.costs import cost_values, is_priced, reactive_cost_values
from gridopt.io.pandapower.elements import Elements, names_of
from gridopt.io.pandapower.equivalents import COMPOSITES, with_equivalents
from gridopt.io.text import read_text
from gridopt.network import topology
from gridopt.network.attributes import BUS_KEYS
from gridopt.network.dataset import Curves, Part, assemble_parts
from gridopt.network.network import Network

logger = logging.getLogger(__name__)

_READ = (
    "bus",
    "line",
    "trafo",
    "impedance",
    "switch",
    "ext_grid",
    "gen",
    "sgen",
    "load",
    "storage",
    "shunt",
    "poly_cost",
    "pwl_cost",
    "q_capability_curve_table",
)
_AT_ONE_BUS = ("ext_grid", "gen", "sgen", "load", "storage", "shunt")
# Controllers do not act in a plain power flow.
_WITHOUT_EFFECT = ("controller", "protection")


def read_pandapower_json(path: Path) -> Network:
    """Only tables and plain values are taken. The classes that the file names are never looked up."""
    try:
        content = json.loads(read_text(path))
        if content["_class"] != "pandapowerNet":
            raise KeyError("_class")
        fields = content["_object"]
        net = {
            key: _decoded(value) for key, value in (json.loads(fields) if isinstance(fields, str) else fields).items()
        }
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path.name} is no network as pandapower's to_json writes it ({error!r}).") from None
    return network_of_pandapower(net, path.name)


def _decoded(value: Any) -> Any:
    if not (isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")):
        return value.get("_object") if isinstance(value, dict) and "_class" in value else value
    table = json.loads(value["_object"])
    if value.get("orient") != "split":
        return pd.DataFrame(table, dtype=object) if value["_class"] == "DataFrame" else pd.DataFrame()
    return pd.DataFrame(table["data"], index=table["index"], columns=table["columns"], dtype=object)


def network_of_pandapower(net: Mapping[str, Any], source: str) -> Network:
    faults = Faults()
    for kind, frame in net.items():
        is_element = isinstance(frame, pd.DataFrame) and "in_service" in frame and not kind.startswith(("_", "res_"))
        if is_element and kind not in (*_READ, *COMPOSITES, *_WITHOUT_EFFECT):
            others = Elements.of(net, kind, source, faults)
            others.refuse(
                np.ones(len(others), dtype=bool), "this kind of element is", "Take it out of service, or replace it."
            )
    with np.errstate(all="ignore"):  # a zero or a huge number is named by the validation
        net = with_equivalents(net, source, faults)
        tables = {kind: Elements.of(net, kind, source, faults) for kind in (*_READ, "dcline")}
        buses = Buses(tables["bus"], tables["switch"], net)
        attached = {kind: buses.attached(tables[kind]) for kind in _AT_ONE_BUS}
        attached["dcline"] = buses.attached(buses.attached(tables["dcline"], "from_bus"), "to_bus")
        attached["q_capability_curve_table"] = tables["q_capability_curve_table"]
        lines, lines_left_out = _lines(net, tables, buses)
        units, curves = _units(attached, (tables["poly_cost"], tables["pwl_cost"]), buses)
        bus_values = buses.values(attached["ext_grid"], attached["gen"], attached["shunt"])
    faults.raise_if_any()
    parts = [Part("bus", buses.names, [], bus_values), *lines, *units]
    data, places = assemble_parts(parts, curves, str(net.get("name") or source.removesuffix(".json")))
    del places["bus"]
    left_out = sum(part.inactive for kind, part in attached.items() if kind != "shunt")
    data.attrs["out_of_service"] = tables["bus"].inactive + lines_left_out + left_out
    return network_of_source(*_supplied(data, places, source), faults)


def _parts(component: str, *members: tuple[Elements, Values]) -> list[Part]:
    names = names_of(*(table for table, _ in members))
    sections = np.split(names, np.cumsum([len(table) for table, _ in members])[:-1])
    return [Part(component, own, table.places, values) for own, (table, values) in zip(sections, members, strict=True)]


def _lines(net: Mapping[str, Any], tables: dict[str, Elements], buses: Buses) -> tuple[list[Part], int]:
    """The branches that are connected, and how many are not."""
    try:
        hertz = float(net.get("f_hz", 50))
    except (TypeError, ValueError):
        raise InputError("The network's f_hz must be a number.") from None
    line, *line_ends = buses.connect(tables["line"], "from_bus", "to_bus")
    trafo, *trafo_ends = buses.connect(tables["trafo"], "hv_bus", "lv_bus")
    switch, *switch_ends = buses.connect(buses.impedances, "bus", "element")
    impedance, *impedance_ends = buses.connect(tables["impedance"], "from_bus", "to_bus")
    high_kv, low_kv = buses.kilovolts(trafo, "hv_bus"), buses.kilovolts(trafo, "lv_bus")
    found = [
        (line, branches.line_values(line, buses.kilovolts(line, "from_bus"), hertz), line_ends),
        (trafo, branches.transformer_values(trafo, high_kv, low_kv), trafo_ends),
        (switch, branches.switch_values(switch, buses.kilovolts(switch, "bus")), switch_ends),
        (impedance, branches.impedance_values(impedance), impedance_ends),
    ]
    members = [(table, values | {"bus0": ends[0], "bus1": ends[1]}) for table, values, ends in found]
    return _parts("line", *members), sum(table.inactive for table, _ in members)


def _units(tables: dict[str, Elements], costs: tuple[Elements, Elements], buses: Buses) -> tuple[list[Part], Curves]:
    """Generators, loads, storage and links; and the generators' cost segments."""
    grid, gen, sgen, load, storage, dcline = (tables[kind] for kind in (*_AT_ONE_BUS[:-1], "dcline"))
    units.warn_of_voltage_dependence(load)
    is_flexible = load.flags("controllable")
    is_traded = storage.flags("controllable") & is_priced(storage, *costs)
    generators = [(part, units.generator_values(part, tables["q_capability_curve_table"])) for part in (gen, sgen)]
    generators += [(part, units.consumer_values(part)) for part in (load.where(is_flexible), storage.where(is_traded))]
    # An external grid without limits must be able to take or give all that the others can.
    everything = sum(np.abs(part("p_mw") * part("scaling", 1)).sum() for part in (gen, sgen, load, storage))
    everything += sum(np.abs(part("max_p_mw", 0)).sum() for part in (gen, sgen, storage, load.where(is_flexible)))
    spans = np.concatenate([values["p_nom"] + values["p_max_pu"] - values["p_min_pu"] for _, values in generators])
    has_unlimited_unit = np.isinf(spans).any()
    unlimited = np.inf if has_unlimited_unit else 10 * max(np.ceil(everything), 1)
    generators.insert(0, (grid, units.external_grid_values(grid, unlimited)))

    curves, first = dict[int, Any](), 0
    for part, values in generators:
        prices, segments = cost_values(part, *costs)
        values |= prices | reactive_cost_values(part, *costs) | {"bus": buses.of(part)}
        curves |= {first + position: curve for position, curve in segments.items()}
        first += len(part)
    link_prices, link_curves = cost_values(dcline, *costs)
    dcline.refuse(np.isin(np.arange(len(dcline)), list(link_curves)), "piecewise costs are", "Give a poly_cost.")
    links = units.link_values(dcline, buses.of(dcline, "from_bus"), buses.of(dcline, "to_bus")) | link_prices
    load, storage = load.where(~is_flexible), storage.where(~is_traded)
    parts = [
        *_parts("generator", *generators),
        *_parts("load", (load, units.load_values(load) | {"bus": buses.of(load)})),
        *_parts("storage", (storage, units.storage_values(storage) | {"bus": buses.of(storage)})),
        *_parts("link", (dcline, links)),
    ]
    return parts, curves


def _supplied(data: Any, places: dict[str, list[str]], source: str) -> tuple[Any, dict[str, list[str]]]:
    """Without the islands that have no slack, which pandapower leaves dead."""
    if not data.indexes["bus"].is_unique or not (slack := data.generator_control.values == "Slack").any():
        raise InputError(
            f"{source} has no external grid or slack generator in service, or two buses of one name. Correct that."
        )
    island = topology.islands(data)
    live = np.isin(island, island[topology.bus_positions(data, data.generator_bus)[slack]])
    if not live.all():
        logger.warning(
            "No slack feeds bus %s, so it is left out with all that hangs on it.", listing(data.bus.values[~live])
        )
    kept = {"bus": live}
    for key in BUS_KEYS:
        dim = str(data[key].dims[0])
        kept[dim] = kept.get(dim, True) & live[topology.bus_positions(data, data[key])]
    return data.isel(kept), {dim: list(np.array(own, dtype=object)[kept[dim]]) for dim, own in places.items()}
