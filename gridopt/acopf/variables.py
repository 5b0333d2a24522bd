"""The variables of an AC result, beside those of its snapshots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.acopf.faults import Fault
from gridopt.acopf.study import AcStudy
from gridopt.network import quantities
from gridopt.variables import DEVICE_SETTINGS

# Of each snapshot's limits at fault, so many are named in a message, and so many are kept in a result.
FAULTS_TOLD, FAULTS_KEPT = 3, 10


def with_totals(operation: xr.Dataset, study: AcStudy) -> xr.Dataset:
    """Sums are over the snapshots that have a solution. A local optimum has no bound."""
    weight, controls = quantities.weight(study.network), study.controls
    totals: dict[str, Any] = {
        "objective": (operation.hourly_cost * weight).sum(min_count=1),
        "bound": np.nan,
        "gap": np.nan,
    }
    if "load_shed" in operation:
        totals["energy_not_served"] = (operation.load_shed * weight).sum()
    for name in (name for name in DEVICE_SETTINGS if f"{name}_max" in controls):
        lower, upper = study.control(f"{name}_min").min(axis=0), study.control(f"{name}_max").max(axis=0)
        has_device = (lower != 0) | (upper != 0)
        totals |= {
            f"{name}_{end}": ("line", np.where(has_device, each, np.nan))
            for end, each in (("min", lower), ("max", upper))
        }
    if "has_switch" in controls:
        has_switch = np.where(study.control("has_switch").any(axis=0), 1, np.nan)
        totals |= {"switched_off_min": ("line", 0 * has_switch), "switched_off_max": ("line", has_switch)}
    return operation.assign(
        totals | {name: controls[name] for name in ("size", "upfc_r_max", "committed") if name in controls}
    )


def fault_variables(cases: Sequence[Mapping[int, list[Fault]]], times: int) -> xr.Dataset:
    """A row for each limit at fault: with the devices or the plan, and then without.

    `times` is the number of snapshots in one scenario.
    """
    blameless = [Fault("", "", np.nan, "")]
    rows = [
        (*divmod(snapshot, times), case, fault.limit, fault.element, fault.excess, fault.unit)
        for case, unsolved in zip(("with", "without"), cases, strict=False)
        for snapshot, faults in unsolved.items()
        for fault in faults[:FAULTS_KEPT] or blameless
    ]
    kinds = {
        "scenario": np.int32,
        "time": np.int32,
        "case": object,
        "limit": object,
        "element": object,
        "excess": float,
        "unit": object,
    }
    columns = {
        f"fault_{name}": np.array([row[place] for row in rows], dtype=kind)
        for place, (name, kind) in enumerate(kinds.items())
    }
    return xr.Dataset({name: ("fault", values) for name, values in columns.items()}, {"fault": np.arange(len(rows))})


def why_unsolved(faults: list[Fault]) -> str:
    """As the end of a sentence about one snapshot."""
    if not faults:
        return "no search converges, and so no limit can be blamed"
    more = f", and {len(faults) - FAULTS_TOLD:,} more" if len(faults) > FAULTS_TOLD else ""
    return f"the nearest operation passes {'; '.join(map(str, faults[:FAULTS_TOLD]))}{more}"
