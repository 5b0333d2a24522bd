"""The variables of a siting result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.algorithms.outcome import Outcome
from gridopt.assets.device import Device
from gridopt.economics import annuity
from gridopt.network import quantities
from gridopt.network.attributes import HOURS_PER_YEAR
from gridopt.operations.variables import cost_variables
from gridopt.problems.siting.search import Placement, Ranking


def device_prices(data: xr.Dataset, kinds: Sequence[Device]) -> np.ndarray:
    """(device, line): the annuity of one device for the hours of the study."""
    prices = _purchase_prices(kinds) * _annuities(kinds) * _years(data)
    return prices * np.ones(data.sizes["line"])


def _purchase_prices(kinds: Sequence[Device]) -> np.ndarray:
    return np.array([[kind.overnight_cost] for kind in kinds])


def _annuities(kinds: Sequence[Device]) -> np.ndarray:
    return np.array([[annuity(kind.interest, kind.lifetime)] for kind in kinds])


def _years(data: xr.Dataset) -> float:
    return float(quantities.weight(data).sum()) / HOURS_PER_YEAR


def siting_variables(
    data: xr.Dataset,
    kinds: Sequence[Device],
    ranking: Ranking,
    outcome: Outcome[Placement],
    without: Outcome[Placement],
    operating_cost: float,
) -> dict[str, Any]:
    def by_site(values: np.ndarray) -> xr.DataArray:
        coords = {"device": np.array([kind.kind for kind in kinds], dtype=object), "line": data.line}
        return xr.DataArray(np.where(np.isfinite(values), values, np.nan), coords)

    assert outcome.incumbent
    placed = outcome.incumbent.placed
    device_cost = float(device_prices(data, kinds)[placed].sum())
    costs: dict[str, Any] = cost_variables(
        operating_cost + device_cost, outcome.bound, without.objective, without.bound
    )
    base = costs["objective_without_devices"]
    saving = base - ranking.cost
    yearly_saving, purchase_price = saving / _years(data), _purchase_prices(kinds)
    pays_back = (saving > 0) & (purchase_price > 0)
    return costs | {
        "total_saving": costs["saving"],
        "operating_cost": operating_cost,
        "device_cost": device_cost,
        "placed": by_site(placed).astype("int8"),
        "site_cost": by_site(ranking.cost),
        "saving": by_site(saving),
        "saving_bound": by_site(np.fmax(base - ranking.bound, saving)),
        "break_even_cost": by_site(yearly_saving / _annuities(kinds)),
        "payback": by_site(purchase_price / np.where(pays_back, yearly_saving, np.nan)),
    }
