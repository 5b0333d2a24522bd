"""Reads a pandapower network, as an object or as JSON, with the meanings of its `runpp`. pandapower is not needed."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridopt.errors import Faults, InputError, listing
from gridopt.io.pandapower import branches, units
from gridopt.io.pandapower.buses import Buses
from gridopt.io.pandapower.elements import Elements, names_of
from gridopt.io.text import read_text
from gridopt.network import topology
from gridopt.network.attributes import BUS_KEYS
from gridopt.network.dataset import assemble, side_by_side
from gridopt.network.network import Network, network_of_source

logger = logging.getLogger(__name__)

_READ = (
    "bus",
    "line",
    "trafo",
    "switch",
    "ext_grid",
    "gen",
    "sgen",
    "load",
    "storage",
    "shunt",
    "poly_cost",
    "pwl_cost",
)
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
        if is_element and kind not in (*_READ, *_WITHOUT_EFFECT):
            others = Elements.of(net, kind, source, faults)
            others.refuse(
                np.ones(len(others), dtype=bool), "this kind of element is", "Take it out of service, or replace it."
            )
    tables = {kind: Elements.of(net, kind, source, faults) for kind in _READ}
    buses = Buses(tables["bus"], tables["switch"], net)
    with np.errstate(all="ignore"):  # a zero or a huge number is named by the validation
        members, parts, curves = _parts(net, tables, buses)
    faults.raise_if_any()
    values = {key: array for dim, own in parts.items() for key, array in side_by_side(dim, own).items()}
    labels = {dim: names_of(*own) for dim, own in members.items()} | {"bus": buses.names}
    data = assemble(labels, values, curves, str(net.get("name") or source.removesuffix(".json")))
    places = {dim: [place for part in own for place in part.places] for dim, own in members.items()}
    data.attrs["out_of_service"] = tables["bus"].inactive + sum(
        part.inactive for own in members.values() for part in own
    )
    return network_of_source(*_supplied(data, places, source), faults)


def _parts(net: Mapping[str, Any], tables: dict[str, Elements], buses: Buses) -> tuple[dict, dict, Any]:
    """By component: its tables' rows that are connected, and their values."""
    try:
        hertz = float(net.get("f_hz", 50))
    except (TypeError, ValueError):
        raise InputError("The network's f_hz must be a number.") from None
    line, *line_ends = buses.connect(tables["line"], "from_bus", "to_bus")
    trafo, *trafo_ends = buses.connect(tables["trafo"], "hv_bus", "lv_bus")
    switch, *switch_ends = buses.connect(buses.impedances, "bus", "element")
    own = [
        (branches.line_values(line, buses.kilovolts(line, "from_bus"), hertz), line_ends),
        (
            branches.transformer_values(trafo, *(buses.kilovolts(trafo, f"{side}_bus") for side in ("hv", "lv"))),
            trafo_ends,
        ),
        (branches.switch_values(switch, buses.kilovolts(switch, "bus")), switch_ends),
    ]
    parts = {"line": [values | {"bus0": ends[0], "bus1": ends[1]} for values, ends in own]}
    grid, gen, sgen, load, storage, shunt = (buses.attached(tables[kind]) for kind in _READ[4:10])
    everything = sum(np.abs(part("p_mw") * part("scaling", 1)).sum() for part in (gen, sgen, load, storage))
    everything += sum(np.abs(part("max_p_mw", 0)).sum() for part in (gen, sgen, storage))
    costs, curves = units.cost_values([grid, gen, sgen], tables["poly_cost"], tables["pwl_cost"])
    values = [
        units.external_grid_values(grid, 10 * max(np.ceil(everything), 1)),
        *map(units.generator_values, (gen, sgen)),
    ]
    sections = np.split(np.arange(len(grid) + len(gen) + len(sgen)), [len(grid), len(grid) + len(gen)])
    parts["generator"] = [
        each | {"bus": buses.of(part)} | {name: cost[rows] for name, cost in costs.items()}
        for each, part, rows in zip(values, (grid, gen, sgen), sections, strict=True)
    ]
    parts["load"] = [units.load_values(load) | {"bus": buses.of(load)}]
    parts["storage"] = [units.storage_values(storage) | {"bus": buses.of(storage)}]
    parts["bus"] = [buses.values(grid, gen, shunt)]
    members = {"line": [line, trafo, switch], "generator": [grid, gen, sgen], "load": [load], "storage": [storage]}
    return members, parts, curves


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
    kept = {str(data[key].dims[0]): live[topology.bus_positions(data, data[key])] for key in BUS_KEYS} | {"bus": live}
    return data.isel(kept), {dim: list(np.array(own, dtype=object)[kept[dim]]) for dim, own in places.items()}
