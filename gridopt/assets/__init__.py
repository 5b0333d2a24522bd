"""Power-flow controllers. Each kind is one file: its options, and what it inserts into its line."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from gridopt.assets.bounded import Setting, result_names
from gridopt.assets.device import KINDS, WHERE, Device, Fleet
from gridopt.assets.line_switch import LineSwitch
from gridopt.assets.phase_shifter import PhaseShifter
from gridopt.assets.series_voltage import SeriesVoltage
from gridopt.assets.variable_reactance import VariableReactance
from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.model.grid_model import GridModel
from gridopt.network.hints import line_hint
from gridopt.validated import line_names

__all__ = ["KINDS", "LineSwitch", "PhaseShifter", "SeriesVoltage", "VariableReactance"]

DeviceSpec = Device | Mapping[str, Any]  # a device, or its table from a study file


def add_devices(model: GridModel, devices: Iterable[DeviceSpec]) -> None:
    """Add all devices at once, after `add_generation`.

    Parameters
    ----------
    model : GridModel
        A model that has its generators, and no devices yet.
    devices : list of devices, or of their tables
        Each must name its `lines`.

    Examples
    --------
    >>> from gridopt.model import GridModel, add_devices, add_generation
    >>> model = GridModel(gridopt.read_network("ieee118"))
    >>> add_generation(model)
    >>> add_devices(model, [gridopt.PhaseShifter(lines=["33"], max_angle=10)])
    """
    faults = Faults()
    parsed = parse_devices(devices, model.data, faults)
    if any(device.place for device in parsed):
        faults.add('add_devices needs the "lines" of each device; only the problems apply a rule of placement.')
    if "p" not in model or model.wiring.installations:
        faults.add("Call add_devices once, after add_generation.")
    install(model, parsed, Fleet(parsed), faults)
    model.devices = parsed
    model.study["devices"] = [device.as_study_entry() for device in parsed]


def install(model: GridModel, devices: Sequence[Device], fleet: Fleet, faults: Faults | None = None) -> None:
    """Add `devices`, kind by kind. They belong to `fleet`. Any `faults` so far are raised with their own."""
    faults = faults or Faults()
    for device in devices:
        if barred := [line for line in model.data.line.values[~device._fits(model.data)] if line in device.lines]:
            faults.add(f"Line {listing(barred)} is part of a DC grid, where a {device.kind} has no effect. Remove it.")
    faults.raise_if_any()
    kinds = {type(device) for device in devices if device.lines}
    for kind in sorted(kinds, key=lambda kind: (kind.stage, kind.kind)):
        own = [device for device in devices if type(device) is kind]
        name = kind.kind if kind.kind not in model.wiring.installations else f"{kind.kind} {kind.__qualname__}"
        model.wiring.installations[name] = kind.install(model, own, fleet)


def parse_devices(entries: Any, data: xr.Dataset | None, faults: Faults, *, placed: bool = True) -> list[Device]:
    """The valid devices among `entries`. `data` is None if the network could not be read."""
    if isinstance(entries, Device | Mapping):
        entries = [entries]
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        faults.add(f"devices is {entries!r}, but should be a list of devices; in a study file, [[devices]] tables.")
        return []
    devices = []
    for number, entry in enumerate(entries, start=1):
        with faults.gather(f"Device {number}: "):
            devices.append(device := _device(entry))
            if placed and not (device.place or "lines" in device.model_fields_set):
                raise InputError(WHERE)
        for line in _named_lines(entry):
            if data is not None and line not in data.indexes["line"]:
                faults.add(f'Device {number}: the network has no line "{line}" in service.{line_hint(line, data)}')
    _refuse_ambiguous_settings(devices, faults)
    _refuse_crowding(devices, None if data is None else data.indexes["line"], faults)
    return devices


def _device(entry: Any) -> Device:
    if isinstance(entry, Device):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f'{entry!r} is no device. Give a table with a "kind", or a device object.')
    keys = {str(key): value for key, value in entry.items()}
    kind = str(keys.pop("kind", ""))
    if kind not in KINDS:
        hint = did_you_mean(kind, KINDS, f"The kinds are {listing(KINDS)}.")
        raise InputError((f'the kind "{kind}" is not modelled.' if kind else '"kind" is missing.') + hint)
    return KINDS[kind](**keys)


def _named_lines(entry: Any) -> Sequence[str]:
    try:
        return entry.lines if isinstance(entry, Device) else line_names(entry["lines"])
    except (KeyError, TypeError, ValueError):
        return ()  # reported with the device's other faults


def _refuse_crowding(devices: list[Device], lines: pd.Index | None, faults: Faults) -> None:
    """A line takes one device of each kind."""
    for (kind, line), count in Counter((device.kind, line) for device in devices for line in device.lines).items():
        if count > 1:
            faults.add(f'Line "{line}" is given a {kind} {count} times. Name it once, with the combined range.')
    for kind in {device.kind for device in devices if device.count}:
        wanted = sum(device.count or len(device.lines) for device in devices if device.kind == kind)
        if lines is not None and wanted > lines.size:
            faults.add(f"{wanted} devices of kind {kind} do not fit on the network's {lines.size} lines. Lower count.")


def _refuse_ambiguous_settings(devices: list[Device], faults: Faults) -> None:
    """A result has one variable for each name."""
    settings = [setting for device in devices if isinstance(setting := getattr(device, "setting", None), Setting)]
    distinct = [setting for number, setting in enumerate(settings) if setting not in settings[:number]]
    names = Counter(name for setting in distinct for name in result_names(setting))
    for name in dict.fromkeys(setting.name for setting in distinct):
        if names[name] > 1:
            faults.add(f'{names[name]} different settings have the name "{name}". Give each a name of its own.')
