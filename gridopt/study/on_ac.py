"""Takes a DC result to AC, with and without its devices or its plan, and says what is left of the saving."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gridopt.acopf.held import held_study, steering_entries
from gridopt.acopf.on_dc import dispatched_on_dc
from gridopt.acopf.runs import AcOperation, operated_on_ac
from gridopt.acopf.sampling import Sample
from gridopt.acopf.study import AcStudy
from gridopt.acopf.variables import fault_variables, with_totals
from gridopt.assets import parse_devices
from gridopt.catalogue import DC_OPERATIONS
from gridopt.check.optimal_power_flow import hourly_cost
from gridopt.engine import Engine, cores
from gridopt.errors import Faults, InputError, NoSolutionError, listing
from gridopt.network import quantities
from gridopt.network.ac_defaults import defaults_used
from gridopt.network.energy_limits import energy_limit_titles
from gridopt.network.links import has_delays
from gridopt.network.network import derived
from gridopt.network.units import all_units
from gridopt.problems.results import finished
from gridopt.results import Result
from gridopt.solver.settings import Clock
from gridopt.study.problems import options_of, problem_named
from gridopt.study.safety import harmful_options

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Case:
    """One DC operation on AC, in the snapshots of the sample."""

    study: AcStudy
    entries: list[dict[str, Any]]  # of its devices
    found: AcOperation


def on_ac(result: Result, samples: int | None, workers: int | None) -> Result:
    """The work of `Result.on_ac`."""
    keys, clock = result.study, Clock()
    _require_dc_result(keys, samples)
    if workers is None and isinstance(keys.get("workers"), int):
        workers = min(max(keys["workers"], 1), cores())
    bare = _without(result, workers)
    results = [result, *([bare] if isinstance(bare, Result) else [])]
    held = [held_study(each.data, each.network.data, each.study) for each in results]
    network = held[0][0].network
    for note in defaults_used(network):
        logger.warning(note)
    weight = quantities.weight(network)
    dropped = _not_held(keys, result.network.data)
    with clock.catching_interrupt(), Engine(workers) as engine:
        pairs = [(each, study) for each, (study, _) in zip(results, held, strict=True)]
        in_study = on_dc = [_hourly_cost(each.data, study) for each, study in pairs]
        if dropped and isinstance(bare, Result):
            logger.info("Solving both on DC as they are solved on AC")
            alone = [_hourly_cost_alone(each, study, clock, engine) for each, study in pairs]
            # The result's own operation is one such, so the cheapest is never dearer than that.
            on_dc = [cost.clip(max=own) for cost, own in zip(alone, in_study, strict=True)]
        saved_in_study, saved_on_dc = (((costs[-1] - costs[0]) * weight).values for costs in (in_study, on_dc))
        size = None if has_delays(network) else samples
        sample = Sample.of(weight.sum("scenario").values, saved_on_dc.sum(axis=0), size)
        cases = []
        for (study, entries), label in zip(held, ("On AC", "On AC, with nothing installed"), strict=False):
            sampled = study.at_times(sample.times)
            cases.append(_Case(sampled, entries, operated_on_ac(sampled, clock, engine, label)))
    variables = with_totals(cases[0].found.variables, cases[0].study)
    variables = variables.assign(fault_variables([case.found.faults for case in cases], sample.times.size))
    variables["snapshots_in_horizon"] = np.int32(network.sizes["time"])
    variables["objective_on_dc"] = float(result.data.objective)
    if isinstance(bare, Result):
        _require_checked(cases[1], keys, clock)
        variables["saving_in_study"] = stated = float(bare.data.objective - result.data.objective)
        saving = stated + float((saved_on_dc - saved_in_study).sum())
        variables = variables.assign(_comparison(cases, sample, saved_on_dc[:, sample.times], saving, network))
    remarks = {"without_devices": bare} if isinstance(bare, str) else {}
    if dropped:
        remarks["not_held"] = listing(dropped, len(dropped), quote="")
    return _result(variables, cases[0], keys, clock, remarks)


def _hourly_cost(operation: xr.Dataset, study: AcStudy) -> xr.DataArray:
    return hourly_cost(operation.assign(study.controls[["committed"]]), study.network, study.shedding_price)


def _hourly_cost_alone(result: Result, study: AcStudy, clock: Clock, engine: Engine) -> xr.DataArray:
    """On DC, without all that AC leaves out."""
    entries, period = steering_entries(result.data, result.network.data, result.study)
    faults = Faults()
    unpriced = [[{key: entry[key] for key in entry.keys() - {"cost_per_km"}} for entry in own] for own in entries]
    by_period = [[device for entry in own for device in parse_devices([entry], None, faults)] for own in unpriced]
    faults.raise_if_any()
    operation = dispatched_on_dc(study, [by_period[number] for number in period], clock, engine)
    return _hourly_cost(operation, study)


def _require_dc_result(keys: Mapping[str, Any], samples: Any) -> None:
    if keys.get("problem") not in DC_OPERATIONS:
        raise InputError(
            f"A result of {keys.get('problem')} is not taken to an AC optimal power flow. "
            f"Give one of {listing(DC_OPERATIONS)}."
        )
    if samples is not None and (isinstance(samples, bool) or not isinstance(samples, int | np.integer) or samples < 2):
        raise InputError(f"samples is {samples!r}. Give a whole number of snapshots, from 2.")


def _result(
    variables: xr.Dataset, case: _Case, keys: Mapping[str, Any], clock: Clock, remarks: dict[str, str]
) -> Result:
    """Its network is the one that was solved, with the plan built and with storage and links at their set points."""
    study = {
        "problem": "optimal_power_flow",
        "method": "interior_point",
        "from_dc": keys["problem"],
        "devices": case.entries,
    }
    study |= {key: keys[key] for key in ("shedding_price",) if key in keys}
    return finished(variables, derived(case.study.network), study, clock, remarks)


def _require_checked(case: _Case, keys: Mapping[str, Any], clock: Clock) -> None:
    """The result keeps only the costs of the operation with nothing installed. So that is checked here."""
    faults = fault_variables([case.found.faults], case.study.network.sizes["time"])
    _result(with_totals(case.found.variables, case.study).assign(faults), case, keys, clock, {})


def _without(result: Result, workers: int | None) -> Result | str | None:
    """The same study on DC, with nothing installed; or why it has no result. None if nothing was installed."""
    keys, data = result.study, result.data
    problem, counts = keys["problem"], {"planning": "built", "device_siting": "placed"}
    if not (
        data[counts[problem]].any() if problem in counts else any(each.get("lines") for each in keys.get("devices", ()))
    ):
        return None
    if keys.get("extra_constraints"):
        return "not solved, as extra_constraints are not in the result"
    if problem == "device_siting":
        problem = "dispatch" if keys["unit_status"] == "on" else "unit_commitment"
        keys = {key: value for key, value in keys.items() if key not in ("method", "gap")}
    kept = {
        key: value
        for key, value in keys.items()
        if key in options_of(problem).model_fields and key not in ("time_limit", "compare_kinds", "workers")
    }
    if harmful_options(kept):  # the result may be someone else's
        del kept["solver_options"]
    if problem == "planning":
        kept |= {
            "devices": keys["devices"],
            "gap": min(keys["gap"], 1e-4 if keys["unit_status"] != "committed" else 1e-3),
        }
    logger.info("Solving the study on DC with nothing installed")
    try:
        return problem_named(problem)(result.network, **kept, workers=workers)
    except NoSolutionError:
        return "no solution on DC"


def _not_held(keys: Mapping[str, Any], network: xr.Dataset) -> list[str]:
    has_ramps = network.sizes["time"] > 1 and any(units.has_ramps for units in all_units(network))
    applies = {
        "the contingencies": keys.get("contingencies"),
        "the reserves": keys.get("reserve_up") or keys.get("reserve_down"),
        "the ramp limits": has_ramps,
        **{f"the {title}": True for title in energy_limit_titles(network)},
        "the extra_constraints": keys.get("extra_constraints"),
    }
    return [name for name, is_there in applies.items() if is_there]


def _comparison(
    cases: list[_Case], sample: Sample, saved_on_dc: np.ndarray, saving: float, network: xr.Dataset
) -> dict[str, Any]:
    """The saving on AC is that on DC, and what AC changes in each snapshot. So a sample need only tell that change."""
    after, before = (case.found.variables for case in cases)
    weight = quantities.weight(cases[0].study.network)
    has_both = after.hourly_cost.notnull() & before.hourly_cost.notnull()

    def over_horizon(hourly: xr.DataArray, less: np.ndarray | float = 0.0) -> tuple[float, float]:
        total, error = sample.total(((hourly * weight).where(has_both, 0).values - less).sum(axis=0))
        return (total, error) if has_both.any() else (np.nan, np.nan)

    change, error = over_horizon(before.hourly_cost - after.hourly_cost, saved_on_dc)
    losses_change, losses_error = over_horizon(after.losses.sum("line") - before.losses.sum("line"))
    return {
        "saving_on_dc": saving,
        "saving_on_ac": saving + change,
        "saving_on_ac_error": error,
        "losses_with": over_horizon(after.losses.sum("line"))[0],
        "losses_change": losses_change,
        "losses_change_error": losses_error,
        "hourly_cost_before": before.hourly_cost,
        "loading_before": before.loading.reindex(line=network.line),
    }
