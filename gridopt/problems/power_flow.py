"""AC power flow over all snapshots, with devices at fixed settings."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, Unpack

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, model_validator

from gridopt.assets import LineSwitch, PhaseShifter, SeriesVoltage, VariableReactance
from gridopt.errors import Faults, InputError, listing
from gridopt.io.networks import NetworkSource
from gridopt.network import topology
from gridopt.network.hints import require_lines
from gridopt.options.common import Lines, ScaleOptions, Workers
from gridopt.options.keywords import ScaleKeys, with_study_keys
from gridopt.powerflow import upfc
from gridopt.powerflow.ac_flows import power_flows
from gridopt.powerflow.circuit import Circuits
from gridopt.problems.inputs import read_inputs, warn_if_nothing_is_scheduled
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.validated import Number, Validated, records

_BUILT_IN = (VariableReactance, PhaseShifter, SeriesVoltage, LineSwitch)
_SETTINGS = {kind.kind: kind._fixed_settings for kind in _BUILT_IN} | {"upfc": ("size", "upfc_r", "upfc_gamma")}


class FixedDevice(Validated):
    kind: Literal["variable_reactance", "phase_shifter", "series_voltage", "line_switch", "upfc"] = Field(
        description="kind of device"
    )
    lines: Lines = Field(description="lines that get a device")
    reactance_change: Number | None = Field(None, gt=-1, description="change of the reactance, as a share of it")
    phase_shift: Number | None = Field(None, ge=-180, le=180, description="added shift, in degrees")
    series_voltage: Number | None = Field(None, ge=-1, le=1, description="inserted voltage, in per unit")
    size: Number | None = Field(None, gt=0, description="rating of a UPFC's converters, in MVA")
    upfc_r: Number | None = Field(None, ge=0, le=upfc.MAX_R, description="series voltage, as a share of that at bus0")
    upfc_gamma: Number | None = Field(None, description="angle of the series voltage over that at bus0, in degrees")

    @model_validator(mode="after")
    def _has_its_setting(self) -> Self:
        if self.model_dump(exclude={"kind", "lines"}, exclude_none=True).keys() != set(wanted := _SETTINGS[self.kind]):
            raise ValueError(f'In a power flow, a {self.kind} takes "lines" and {listing(wanted) or "nothing else"}.')
        return self


class PowerFlowOptions(ScaleOptions):
    method: Literal["newton"] = Field("newton", description="way to solve the equations")
    workers: Workers = Field(None, exclude=True, description="number of processes, which a power flow does not use")
    reactive_limits: bool = Field(False, description="choice to let a PV bus give up its voltage at a reactive limit")
    devices: Annotated[
        tuple[FixedDevice, ...], BeforeValidator(lambda entries: records(FixedDevice, entries, "Device"))
    ] = Field((), description="list of tables, each with a kind, lines and a setting")


class PowerFlowKeys(ScaleKeys, total=False):
    method: Literal["newton"]
    workers: int | None
    reactive_limits: bool
    devices: Sequence[Mapping[str, Any]]


@with_study_keys(PowerFlowOptions)
def power_flow(network: NetworkSource, **options: Unpack[PowerFlowKeys]) -> Result:
    """Run the AC power flow of every snapshot, from the generators' set points.

    Parameters
    ----------
    network : Network, str, path, or a network of PyPSA or pandapower
        The grid, in any form that `read_network` takes.
    **options
        The keys of a study, such as `reactive_limits`. Each table in `devices` has a fixed setting.

    Returns
    -------
    Result
        With `v_mag` in per unit, `v_ang` in degrees, `flow` and `losses` in MW, and `loading`, where 1 is the rating.

    Raises
    ------
    InputError
        If the network or a key is wrong.
    NoSolutionError
        If the power flow does not converge.

    Examples
    --------
    >>> result = gridopt.power_flow("simbench-hv")
    >>> lowest_voltage = float(result.data.v_mag.min())
    """
    given, parsed, clock = read_inputs(network, PowerFlowOptions, options, _inspect)
    all_closed = parsed.scaled(given.data)
    warn_if_nothing_is_scheduled(all_closed)
    settings = _settings(all_closed, parsed.devices)
    closed = {"line": settings.switched_off.values == 0}
    data, fixed = all_closed.isel(closed), settings.isel(closed)
    circuits = Circuits(data, fixed)
    if fixed["size"].any():
        max_r = _max_r(data, fixed, parsed.reactive_limits)
        source, leakage = (
            (fixed.upfc_r * np.exp(1j * np.deg2rad(fixed.upfc_gamma))).values,
            upfc.leakage(fixed["size"].values, max_r),
        )
        variables = power_flows(circuits, parsed.reactive_limits, lambda circuit: circuit.two_ports(source, leakage))
        settings["upfc_r_max"] = fixed["size"].copy(data=max_r).reindex(line=all_closed.line, fill_value=0.0)
    else:
        variables = power_flows(circuits, parsed.reactive_limits).drop_vars("converter_power")
    used = [
        name
        for name, values in settings.items()
        if values.any() or (str(name).startswith("upfc") and fixed["size"].any())
    ]
    variables = variables.reindex(line=all_closed.line, fill_value=0.0).merge(settings[used])
    return finished(variables, given, parsed.as_study("power_flow"), clock)


def _inspect(data: xr.Dataset, options: PowerFlowOptions, faults: Faults) -> None:
    taken = set()
    for number, device in enumerate(options.devices, start=1):
        require_lines(data, f"Device {number}", device.lines, faults)
        for line in device.lines:
            if (device.kind, line) in taken:
                faults.add(f'Line "{line}" is given a {device.kind} twice. Name it once.')
            taken.add((device.kind, line))
    opened = [line for kind, line in sorted(taken) if kind == "line_switch"]
    if opened and topology.splits(data)(data.indexes["line"].isin(opened)):
        faults.add(f"Opening line {listing(opened)} splits the grid. Keep one of them closed.")


def _settings(data: xr.Dataset, devices: tuple[FixedDevice, ...]) -> xr.Dataset:
    values = {key: np.zeros(data.sizes["line"]) for keys in _SETTINGS.values() for key in keys}
    values["switched_off"] = np.zeros(data.sizes["line"], dtype="int8")
    for device in devices:
        here = data.indexes["line"].isin(device.lines)
        values["switched_off"][here] |= device.kind == "line_switch"
        for key in _SETTINGS[device.kind]:
            values[key][here] = getattr(device, key)
    return xr.Dataset({name: ("line", array) for name, array in values.items()}, {"line": data.line})


def _max_r(data: xr.Dataset, fixed: xr.Dataset, reactive_limits: bool) -> np.ndarray:
    """Each UPFC's transformer is built for the r that every snapshot without devices allows."""
    bare = power_flows(Circuits(data), reactive_limits)
    voltage = (bare.v_mag.fillna(1) * np.exp(1j * np.deg2rad(bare.v_ang.fillna(0)))).values
    (start, end), size = topology.line_ends(data), fixed["size"].values
    max_r = upfc.r_max(size, voltage[..., start], voltage[..., end], data.line_x.values).min(axis=(0, 1))
    faults = [
        f'The UPFC on line "{data.line.values[line]}" has r = {fixed.upfc_r.values[line]:g}, '
        f"but {size[line]:g} MVA allow "
        f"{max_r[line]:.4g} there. Lower r, or raise size."
        for line in np.flatnonzero(fixed.upfc_r.values > max_r + 1e-9)
    ]
    faults += [
        f'Line "{line}" is a transformer, and takes no UPFC.'
        for line in data.line.values[(size > 0) & data.line_is_transformer.values]
    ]
    if faults:
        raise InputError(*faults)
    return max_r
