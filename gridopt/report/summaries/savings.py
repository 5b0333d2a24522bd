"""What a reader must know of a saving before trusting it: its range, its source and its sampling error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridopt.indicators import indicators
from gridopt.network import quantities
from gridopt.network.chronology import has_runs, run_numbers
from gridopt.report.span import Span
from gridopt.studied import commits_units

# The unproven part of the cost before is negligible up to this share of the saving.
NEGLIGIBLE_SHARE = 0.01


def saving_range(data: xr.Dataset, without: str, min_saving: float = -np.inf) -> str:
    """A sentence that follows the headline, if a better operation of the bare grid could eat into the saving.

    `without` ends the names of the variables: "devices" or "investments".
    """
    cost_before = float(data[f"objective_without_{without}"])
    bound_before = float(data[f"bound_without_{without}"])
    saving = cost_before - float(data.objective)
    if np.isnan(saving) or cost_before - bound_before <= NEGLIGIBLE_SHARE * abs(saving) + 0.01:
        return ""
    least, most = bound_before - float(data.objective), cost_before - float(data.bound)
    if np.isnan(least + most):
        return f" The cost without {without} has no bound, so the true saving may be lower."
    return (
        f" The cost without {without} is not proven as closely as that, so the true saving lies between "
        f"{max(least, min_saving):z,.2f} and {most:z,.2f}."
    )


def shedding_share(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any], gross_saving: float) -> str:
    """A sentence that follows the headline, if most of the saving hangs on the price of unserved load."""
    if "unserved_before" not in data or "load_shed" not in data or not gross_saving > 0:
        return ""
    span, price = Span.of(network), study["shedding_price"]
    unserved = data.load_shed.sum("load", skipna=False) * quantities.weight(network)
    avoided = float(((data.unserved_before - unserved) * span.shares).sum()) * span.weight
    if price * avoided <= gross_saving / 2:
        return ""
    share = price * avoided / gross_saving
    part = "All" if share >= 0.995 else f"{share:.0%}"
    return f" {part} of the saving is avoided load shedding: {avoided:,.1f} MWh at the shedding_price of {price:,g}."


def sampling_error(data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> float:
    """The standard error of the saving, where the snapshots are an even sample of a year. Otherwise it is NaN.

    Each run counts as one draw without replacement.
    """
    span = Span.of(network)
    if not span.samples_a_year or "cost_before" not in data:
        return np.nan
    assert span.sampled_hours
    after = indicators(data, [network], commits_units(study), study.get("shedding_price")).cost
    saved = ((data.cost_before - after) * span.shares).sum("scenario").values * span.weight
    by_run = np.bincount(run_numbers(network), saved) if has_runs(network) else saved
    unsampled_share = max(1 - span.hours / span.sampled_hours, 0)
    return float(by_run.std(ddof=1) * np.sqrt(by_run.size * unsampled_share))
