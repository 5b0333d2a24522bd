"""What generators must keep to: output limits, ramps, up and down times, reserves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.check.report import Findings
from gridopt.network import quantities


def check_units(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> None:
    on = data.committed.astype(float)
    may_stop = network.generator_committable & (study["problem"] == "unit_commitment")
    findings.forbid("commitment", (on != 1) & ~((on == 0) & may_stop))
    headroom, footroom = quantities.p_max(network) * on - data.p, data.p - quantities.p_min(network) * on
    findings.require("maximum output", -headroom)
    findings.require("minimum output", -footroom)
    findings.require("curtailment", abs(data.curtailed - headroom.clip(min=0).where(network.generator_renewable, 0)))
    _ramps(data, network, findings)
    _up_and_down_times(on, network, findings)
    for name, room in (("reserve_up", headroom), ("reserve_down", footroom)):
        if study.get(name, 0) > 0:
            available = room.clip(min=0).where(~network.generator_renewable, 0)
            findings.require(f"{name} headroom", np.maximum(data[name] - available, -data[name]))
            findings.require(f"{name} requirement", study[name] - data[name].sum("generator"))


def one_earlier(values: xr.DataArray, initial: xr.DataArray) -> xr.DataArray:
    is_first = xr.DataArray(np.arange(values.sizes["time"]) == 0, dims="time")
    return values.astype(float).shift(time=1).where(~is_first, initial)


def _ramps(data: xr.Dataset, network: xr.Dataset, findings: Findings) -> None:
    """PyPSA's rule: p − p₋₁ ≤ RU·on₋₁ + SU·(on − on₋₁) and p₋₁ − p ≤ RD·on + SD·(on₋₁ − on)."""
    initially_on, on = quantities.starts_on(network), data.committed.astype(float)
    was_on = one_earlier(on, initially_on)
    rise = data.p - one_earlier(data.p, network.generator_p_init.where(initially_on, 0))
    for side, switch, step, low, high in (
        ("up", "start_up", rise, was_on, on),
        ("down", "shut_down", -rise, on, was_on),
    ):
        running, switching = network[f"generator_ramp_limit_{side}"], network[f"generator_ramp_limit_{switch}"]
        allowed = (low * running.fillna(1) + (high - low) * switching.fillna(1)) * network.generator_p_nom
        applies = step.notnull() & (running.notnull() | switching.notnull())
        findings.require(f"ramp {side}", (step - allowed).where(applies, 0))


def _up_and_down_times(on: xr.DataArray, network: xr.Dataset, findings: Findings) -> None:
    """At each switch, the run or pause that it ends must have been long enough."""
    initially_on = quantities.starts_on(network)
    was_on = one_earlier(on, initially_on)
    down_before = network.generator_down_time_before
    before = network.generator_up_time_before.where(initially_on, down_before.where(down_before > 0, np.inf))
    now = xr.DataArray(np.arange(on.sizes["time"]), dims="time")
    switched_at = (0 * on + now).where(on != was_on, -before)
    last_switch = one_earlier(switched_at.copy(data=np.maximum.accumulate(switched_at.values, axis=1)), -before)
    for state, ended in (("up", on < was_on), ("down", on > was_on)):
        too_short = last_switch - now + network[f"generator_min_{state}_time"]
        findings.require(f"minimum {state} time", too_short.where(ended, 0), "snapshots", 0)
