"""A battery at a bus: a storage unit that is cyclic over the studied snapshots, or within each run of a sample."""

from collections.abc import Sequence
from typing import ClassVar, Self

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from gridopt.assets.investment import MAX_UNITS, Investment, Names, ShadowPrices, refuse_repeats
from gridopt.errors import Faults, NoSolutionError, did_you_mean
from gridopt.model.algebra import sum_by
from gridopt.model.grid_model import GridModel
from gridopt.model.storage import add_storage
from gridopt.network.chronology import next_in_cycle
from gridopt.network.network import derived
from gridopt.planned import Candidate, with_plan
from gridopt.solver.live import LiveModel
from gridopt.solver.settings import Clock, SolverSettings
from gridopt.validated import Integer, Number


class Battery(Investment):
    """dispatch ≤ p_nom·units, charge ≤ p_nom·units, and energy ≤ max_hours·p_nom·units."""

    kind: ClassVar[str] = "battery"

    buses: Names | None = Field(default=None, description="list of buses that may get it")
    p_nom: Number = Field(gt=0, description="power of one unit, in MW")
    max_hours: Number = Field(gt=0, description="energy of one unit, in hours of p_nom")
    efficiency_store: Number = Field(default=1.0, gt=0, le=1, description="share of the charging that is stored")
    efficiency_dispatch: Number = Field(default=1.0, gt=0, le=1, description="share of the energy that is given out")
    max_units: Integer = Field(default=1, ge=1, le=MAX_UNITS, description="greatest number of units at one bus")

    def sited(self, network: xr.Dataset) -> Self:
        """Without `buses`, every AC bus is a candidate."""
        faults, known = Faults(), network.indexes["bus"]
        if self.cost_per_km:
            faults.add("A battery has no length. Remove cost_per_km, and give its whole price as overnight_cost.")
        for bus in self.buses or ():
            if bus not in known:
                faults.add(f'buses: the network has no bus "{bus}".{did_you_mean(bus, known)}')
        refuse_repeats("buses", self.buses or (), faults)
        faults.raise_if_any()
        buses = tuple(known[network.bus_carrier.values == "AC"]) if self.buses is None else self.buses
        return self.model_copy(update={"buses": buses})

    def savings(self, prices: ShadowPrices, candidates: Sequence[Candidate]) -> np.ndarray:
        """No snapshot alone shows what a battery is worth. Its slopes come from `earnings`."""
        return np.zeros((len(prices.load), len(candidates) * self.max_units))

    def earnings(self, network: xr.Dataset, prices: np.ndarray, energy_values: np.ndarray) -> np.ndarray:
        """Over (snapshot, site): the most that a unit earns at these prices, if its stored energy has these values.

        That prices the energy balance instead of keeping it. So the sum over the snapshots bounds what a unit can
        earn, whatever the values, and with those of `energy_values` it is exact.
        """
        shape = network.sizes["scenario"], network.sizes["time"], -1
        price, value = prices.reshape(shape), energy_values.reshape(shape)
        per_megawatt = value * network.time_weight_stores.values[:, None]
        by_dispatch = (price - per_megawatt / self.efficiency_dispatch).clip(min=0)
        by_charging = (per_megawatt * self.efficiency_store - price).clip(min=0)
        by_holding = self.max_hours * (value[:, next_in_cycle(network)] - value).clip(min=0)
        return self.p_nom * (by_dispatch + by_charging + by_holding).reshape(prices.shape)

    def energy_values(
        self, network: xr.Dataset, candidate: Candidate, prices: np.ndarray, settings: SolverSettings
    ) -> np.ndarray:
        """By snapshot: the worth of one more stored MWh to a unit that buys and sells at `prices`."""
        bare = network.isel(storage=[]).drop_dims("curve", errors="ignore")
        model = GridModel(derived(with_plan(bare, [candidate], [1])))
        add_storage(model)
        model.add_cost(model.labelled(prices, "storage") * (model["storage_charge"] - model["storage_dispatch"]))
        solution = LiveModel(model.linopy, settings, Clock()).solve({}, duals=True)
        if solution.duals is None:
            raise NoSolutionError("The solver failed to value a battery at the nodal prices. Look for huge costs.")
        return -solution.flat_dual(model.linopy.constraints["energy_balance"])

    def add_capacity(self, model: GridModel, candidates: Sequence[Candidate], built: linopy.Variable) -> None:
        batteries = pd.Index([candidate.label for candidate in candidates], dtype=object, name="storage")
        owner = {name: each.label for each in candidates for name in each.unit_names(self.max_units)}
        units = sum_by(
            built, built.labels.copy(data=[owner.get(name, "") for name in built.indexes["unit"]]), batteries
        )
        sizes = {"storage_dispatch": 1.0, "storage_charge": 1.0, "state_of_charge": self.max_hours}
        for name, size in sizes.items():
            model.add_constraints(model[name].sel(storage=batteries) <= size * self.p_nom * units, name=f"{name}_built")
