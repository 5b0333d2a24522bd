"""The variables of a siting result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridopt.assets.device import Device
from gridopt.economics import annuity
from gridopt.investment.ledger import Ledger
from gridopt.network import quantities
from gridopt.operations.variables import cost_variables
from gridopt.problems.siting.ranking import Ranking


def _purchase_prices(kinds: Sequence[Device]) -> np.ndarray:
    return np.array([[kind.overnight_cost] for kind in kinds])


def _annuities(kinds: Sequence[Device]) -> np.ndarray:
    return np.array([[annuity(kind.interest, kind.lifetime)] for kind in kinds])


def siting_variables(
    ledger: Ledger, kinds: Sequence[Device], ranking: Ranking, bound: float, operating_cost: float
) -> dict[str, Any]:
    catalogue, names = ledger.catalogue, [kind.kind for kind in kinds]
    data, without = catalogue.spec.network.data, ledger[catalogue.nothing]
    lines = data.indexes["line"].get_indexer([candidate.site for candidate in catalogue.candidates])
    rows = np.array([names.index(candidate.kind) for candidate in catalogue.candidates], dtype=int)

    def on_sites(by_unit: np.ndarray, elsewhere: float = np.nan) -> np.ndarray:
        values = np.full((len(kinds), data.sizes["line"]), elsewhere)
        values[rows, lines] = by_unit
        return values

    def by_site(values: np.ndarray) -> xr.DataArray:
        coords = {"device": np.array(names, dtype=object), "line": data.line}
        return xr.DataArray(np.where(np.isfinite(values), values, np.nan), coords)

    assert ledger.best.incumbent
    plan = ledger.best.incumbent.units
    placed, device_cost = on_sites(plan, 0.0), float(catalogue.cost[plan].sum())
    site_cost, site_bound = on_sites(ranking.cost), on_sites(ranking.bound)
    costs: dict[str, Any] = cost_variables(operating_cost + device_cost, bound, without.cost, without.bound)
    base = costs["objective_without_devices"]
    saving = base - site_cost
    yearly_saving, purchase_price = saving / quantities.years_of(data), _purchase_prices(kinds)
    pays_back = (saving > 0) & (purchase_price > 0)
    return costs | {
        "total_saving": costs["saving"],
        "operating_cost": operating_cost,
        "device_cost": device_cost,
        "placed": by_site(placed).astype("int8"),
        "site_cost": by_site(site_cost),
        "saving": by_site(saving),
        "saving_bound": by_site(np.fmax(base - site_bound, saving)),
        "break_even_cost": by_site(yearly_saving / _annuities(kinds)),
        "payback": by_site(purchase_price / np.where(pays_back, yearly_saving, np.nan)),
    }
