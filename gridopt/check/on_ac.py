"""Runs a DC result's dispatch and device settings through the AC power flow."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from gridopt.check.report import CheckReport, Findings
from gridopt.errors import InputError, NoSolutionError, counted
from gridopt.network import quantities
from gridopt.operated import as_operated
from gridopt.powerflow.ac_flows import power_flows
from gridopt.powerflow.circuit import Circuits

# Loadings and voltages may pass their limits by this much.
TOLERANCE = 1e-4


def check_on_ac(data: xr.Dataset, given: xr.Dataset, study: Mapping[str, Any], findings: Findings) -> CheckReport:
    if not given.line_r.any() and given.sizes["line"]:
        raise InputError(
            'The network has no AC data: no line has a resistance. Give the lines "r" and "b", and the loads "q_set".'
        )
    network, operation = as_operated(data, given, study)
    notes = []
    if not (network.generator_control != "PQ").any():
        # PyPSA leaves `control` at PQ, and without any voltage control no transmission grid has a solution.
        network["generator_control"] = network.generator_control.where(False, "PV")
        notes.append("The network marks no generator as PV, so each one that runs holds its bus's voltage.")
    try:
        flows = power_flows(Circuits(network, operation)).drop_vars("converter_power")
    except NoSolutionError as error:
        findings.fail("AC power flow", str(error))
        return replace(findings.report(), notes=tuple(notes))
    findings.require("AC loading", 100 * (flows.loading - 1), "% of the rating", 100 * TOLERANCE)
    findings.require("AC voltage too high", (flows.v_mag - network.bus_v_mag_pu_max).fillna(0), "pu", TOLERANCE)
    findings.require("AC voltage too low", (network.bus_v_mag_pu_min - flows.v_mag).fillna(0), "pu", TOLERANCE)
    losses, weight = flows.losses.sum("line"), quantities.weight(network)
    overloaded = int((flows.loading > 1 + TOLERANCE).any(quantities.SNAPSHOT).sum())
    notes.append(
        f"On AC: {counted(overloaded, 'line is', 'lines are')} overloaded, and the highest loading is "
        f"{flows.loading.values.max(initial=0):.1%}. Voltages lie from {float(flows.v_mag.min()):.4f} to "
        f"{float(flows.v_mag.max()):.4f} pu. "
        f"The slack makes up for losses of {float((losses * weight).sum()):,.1f} MWh, "
        f"at most {float(losses.max()):,.1f} MW."
    )
    return replace(findings.report(), notes=tuple(notes), ac=flows)
