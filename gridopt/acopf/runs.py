"""All snapshots of a study, in runs that dask may spread over workers. Each run begins from a flat start."""

import logging
import time
from dataclasses import dataclass
from math import ceil

import numpy as np
import xarray as xr

from gridopt.acopf.faults import Fault
from gridopt.acopf.search import SnapshotSearch, Solved
from gridopt.acopf.study import AcStudy
from gridopt.engine import Engine
from gridopt.errors import InputError, NoSolutionError, listing
from gridopt.network import quantities, schedules, topology
from gridopt.network.links import has_delays
from gridopt.network.quantities import SNAPSHOT
from gridopt.network.reactive import require_open_ranges
from gridopt.solver.settings import Clock
from gridopt.variables import DEVICE_SETTINGS

logger = logging.getLogger(__name__)

# A run has up to this many snapshots. That does not depend on the workers, and so neither do the results.
RUN_LENGTH = 48
_BY_LINE = "flow reactive_flow losses loading converter_power upfc_r upfc_gamma switched_off own_phase_shift"
_DIMS = {
    **dict.fromkeys(("v_mag", "v_ang", "price", "reactive_price"), "bus"),
    **dict.fromkeys(("p", "q"), "generator"),
    **dict.fromkeys((*_BY_LINE.split(), *DEVICE_SETTINGS), "line"),
    "link_p": "link",
    "load_shed": "load",
    "hourly_cost": None,
}

Outcomes = list[dict[str, np.ndarray] | list[Fault]]


@dataclass(frozen=True)
class AcOperation:
    variables: xr.Dataset  # NaN in the snapshots without a solution
    faults: dict[int, list[Fault]]  # of each of those, by its position among all scenarios' snapshots


def _solve_run(_: None, task: tuple[AcStudy, Clock]) -> tuple[Outcomes, float]:
    """With the seconds that its solves took."""
    (study, clock), outcomes, seconds = task, Outcomes(), 0.0
    search = SnapshotSearch(study)
    for snapshot in range(study.network.sizes["time"]):
        if clock.expired:
            break
        began = time.perf_counter()
        found = search.solve(snapshot)
        seconds += time.perf_counter() - began
        outcomes.append(search.readings(snapshot, found) if isinstance(found, Solved) else found)
    return outcomes, seconds


def operated_on_ac(study: AcStudy, clock: Clock, engine: Engine, label: str = "AC optimal power flow") -> AcOperation:
    network, parts = study.network, dict[int, Outcomes]()
    require_open_ranges(network)
    _require_voltages(study)
    scenarios, times = (np.arange(network.sizes[dim]) for dim in SNAPSHOT)
    count = 1 if has_delays(network) else ceil(times.size / RUN_LENGTH)
    runs = [(int(scenario), own) for scenario in scenarios for own in np.array_split(times, count)]
    tasks = ((study if len(runs) == 1 else study.within(*run), clock) for run in runs)
    for number, found in engine.map(_solve_run, None, tasks, len(runs)):
        if isinstance(found, Exception):
            raise found
        parts[number], seconds = found
        clock.in_solver += seconds
        if len(parts[number]) < runs[number][1].size:
            cause = "Interrupted" if clock.interrupted else "The time limit was reached"
            raise NoSolutionError(f"{cause} before every snapshot was solved on AC. Allow more time, or study fewer.")
        logger.info("%s: run %d of %d", label, len(parts), len(runs), extra={"progress": (len(parts), len(runs))})
    outcomes = [outcome for number in range(len(runs)) for outcome in parts[number]]
    faults = {snapshot: outcome for snapshot, outcome in enumerate(outcomes) if isinstance(outcome, list)}
    return AcOperation(_as_dataset(study, outcomes), faults)


def never_dearer(found: AcOperation, idle: AcOperation) -> AcOperation:
    """Idle devices are a solution too. It is taken wherever the search with devices found none, or a worse one."""
    is_better = idle.variables.hourly_cost < found.variables.hourly_cost.fillna(np.inf)
    if not is_better.any():
        return found
    variables = found.variables.map(lambda values: values.where(~is_better, idle.variables.get(values.name, 0.0)))
    return AcOperation(variables, {snapshot: own for snapshot, own in found.faults.items() if snapshot in idle.faults})


def _require_voltages(study: AcStudy) -> None:
    network = study.network
    if (is_dc := quantities.on_dc_grid(network)).any():
        raise InputError(
            f"Line {listing(network.line.values[is_dc])} joins buses whose carrier is not AC, and the AC equations do "
            'not hold for it. If they are AC buses, set their carrier to "AC"; or else use a link.'
        )
    island = topology.islands(network)
    is_dead = ~np.isin(island, island[topology.bus_positions(network, network.generator_bus)])
    if (is_dead := is_dead & (np.bincount(island)[island] > 1)).any():
        is_used = (
            schedules.fixed_injections(network).any(axis=(0, 1))
            | network.bus.isin([network.link_bus0, network.link_bus1]).values
        )
        if (stranded := network.bus.values[is_dead & is_used]).size:
            raise InputError(
                f"The island of bus {listing(stranded)} has no generator to hold its voltage. "
                "Add one; its p_nom may be 0."
            )


def _as_dataset(study: AcStudy, outcomes: Outcomes) -> xr.Dataset:
    network, controls, variables = study.network, study.controls, {}
    is_wanted = {
        "link_p": study.links_move and network.sizes["link"],
        "load_shed": study.shedding_price is not None,
        "switched_off": "has_switch" in controls or "switched_off" in controls,
        "own_phase_shift": (network.line_phase_shift_min.values < network.line_phase_shift_max.values).any(),
        **dict.fromkeys(("upfc_r", "upfc_gamma", "converter_power"), "size" in controls),
    }
    for name, dim in _DIMS.items():
        if is_wanted.get(name, True):
            dims = (*SNAPSHOT, dim) if dim else SNAPSHOT
            values = np.full((len(outcomes), *(network.sizes[each] for each in dims[2:])), np.nan)
            for snapshot, outcome in enumerate(outcomes):
                values[snapshot] = outcome[name] if isinstance(outcome, dict) else np.nan
            variables[name] = (dims, values.reshape([network.sizes[each] for each in dims]))
    used = {dim for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(variables, {dim: network.coords[dim] for dim in used})
