"""What a D-FACTS study asks, validated and in the terms of the models."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from gridopt.economics import COUNT_ROUND_OFF, annuity
from gridopt.errors import Faults, listing
from gridopt.model import GridModel, add_generation, add_reserves
from gridopt.model.costs import add_running_costs
from gridopt.model.generation import add_equipment, add_output
from gridopt.network import Network, quantities, topology
from gridopt.network.attributes import HOURS_PER_YEAR, KM_PER_MILE, PHASES
from gridopt.network.coupling import is_coupled
from gridopt.network.hints import require_lines
from gridopt.network.oddities import warn_if_energy_is_free
from gridopt.options.snapshots import require_chronology
from gridopt.problems.dfacts.modules import ModuleLimits
from gridopt.problems.dfacts.options import DfactsOptions
from gridopt.problems.inputs import require_linear_operation

logger = logging.getLogger(__name__)


OPEN = -1
Design = np.ndarray  # for each line, its modules per phase, or OPEN


@dataclass(frozen=True)
class DfactsStudy:
    network: Network  # scaled, and with weights that add up to one hour
    options: DfactsOptions
    limits: ModuleLimits
    emission_cap: float | None

    @property
    def data(self) -> xr.Dataset:
        return self.network.data

    @property
    def takes_modules(self) -> np.ndarray:
        return self.data.indexes["line"].isin(self.limits.share.line.values)

    @property
    def is_coupled(self) -> bool:
        return is_coupled(self.data)

    def device_cost(self, design: Design) -> float:
        return hourly_price(self.options) * float(design.clip(min=0).sum())

    def generation(self, weight: xr.DataArray | None = None, *, apart: bool = False) -> GridModel:
        """A model of the generators and reserves, in which one variable, `flow`, covers every line.

        With `apart`, it is relaxed so that no row joins two snapshots.
        """
        model = GridModel(self.network)
        model.weight = model.weight if weight is None else weight
        model.flow(self.data.line)
        if apart and self.is_coupled:
            add_running_costs(model, add_output(model, commitment=False))
            add_equipment(model, coupled=False)
        else:
            add_generation(model)
        add_reserves(model, up=self.options.reserve_up, down=self.options.reserve_down)
        return model

    def without(self, opened: np.ndarray) -> Self:
        """The same study on the grid that is left."""
        kept = {"line": ~opened[self.takes_modules]}
        limits = replace(self.limits, share=self.limits.share[kept], max_count=self.limits.max_count[kept])
        return replace(self, network=Network(self.data.isel(line=~opened)), limits=limits)


def hourly_price(options: DfactsOptions) -> float:
    """The annuity of one module on each phase, per hour."""
    return PHASES * options.module_cost * annuity(options.interest, options.lifetime) / HOURS_PER_YEAR


def study_of(network: Network, options: DfactsOptions) -> DfactsStudy:
    faults = Faults()
    if not network.data.time_weight.any():
        faults.add("Every snapshot has the weight 0, so there is no cost per hour. Give at least one a weight.")
    if not network.data.sizes["line"]:
        faults.add("The network has no lines, so there is nothing to allocate. Use dispatch.")
    faults.raise_if_any()
    data = quantities.per_hour(options.scaled(network.data))
    require_linear_operation(data)
    require_chronology(data, options.snapshots, commits=False)
    warn_if_energy_is_free(data)
    length = data.line_length.where(~data.line_is_transformer & ~quantities.on_dc_grid(data), 0)
    if options.method == "evaluate":
        options = _widened_to_the_design(options)
        _inspect_design(data, length, options, faults)
    limits = _module_limits(length, options)
    if options.method != "evaluate":
        _inspect_lengths(data, length, options, faults)
    _inspect_emissions(data, options, faults)
    faults.raise_if_any()
    return DfactsStudy(Network(data), options, limits, max(options.emission_cap, default=None))


def _module_limits(length: xr.DataArray, options: DfactsOptions) -> ModuleLimits:
    share = options.reactance_per_module * KM_PER_MILE / length[length > 0]
    useful = share.copy(data=np.ceil(options.max_reactance_change / share.values - COUNT_ROUND_OFF).clip(min=0))
    price = hourly_price(options)
    affordable = options.budget / price + COUNT_ROUND_OFF if price else np.inf
    total = int(min(affordable, float(useful.sum()))) if options.max_lines else 0
    return ModuleLimits(share, useful.clip(max=total), options.max_reactance_change, total, options.max_lines)


def given_design(data: xr.Dataset, options: DfactsOptions) -> Design:
    return np.array(
        [OPEN if line in options.switched_off else options.modules.get(line, 0) for line in data.line.values]
    )


def _needs(options: DfactsOptions) -> dict[str, float]:
    return {
        "budget": hourly_price(options) * sum(options.modules.values()),
        "max_lines": sum(map(bool, options.modules.values())),
        "max_switched": len(set(options.switched_off)),
    }


def _widened_to_the_design(options: DfactsOptions) -> DfactsOptions:
    """A given design is held only to the limits that the study itself states."""
    unstated = {key: need for key, need in _needs(options).items() if key not in options.model_fields_set}
    return options.model_copy(update={key: max(need, getattr(options, key)) for key, need in unstated.items()})


def _inspect_design(data: xr.Dataset, length: xr.DataArray, options: DfactsOptions, faults: Faults) -> None:
    lines = data.indexes["line"]
    for key in ("modules", "switched_off"):
        require_lines(data, key, getattr(options, key), faults)
    for line in (line for line, count in options.modules.items() if count and line in lines):
        if line in options.switched_off:
            faults.add(f'Line "{line}" has modules and is switched off. Choose one.')
        elif length.sel(line=line) == 0:
            faults.add(
                f'modules: line "{line}" is a transformer or has no length, so it takes none. Give its length in km.'
            )
    for key, need in _needs(options).items():
        if need > getattr(options, key) * (1 + 1e-9):
            faults.add(
                f"The design needs {key} = {need:.6g}, but it is {getattr(options, key):g}. Raise or remove that key."
            )
    if topology.splits(data)(lines.isin(options.switched_off)):
        faults.add(
            f"switched_off: opening line {listing(options.switched_off)} splits the grid. Keep one of them closed."
        )


def _inspect_lengths(data: xr.Dataset, length: xr.DataArray, options: DfactsOptions, faults: Faults) -> None:
    if not (options.budget and options.max_lines):
        return
    if not length.any():
        faults.add(
            'No line has a length, and modules act per mile. Give the lines a "length" in km, or set budget = 0.'
        )
    elif (unknown := data.line.values[((length == 0) & ~data.line_is_transformer).values]).size:
        logger.warning("Line %s has no length, and takes no modules.", listing(unknown))


def _inspect_emissions(data: xr.Dataset, options: DfactsOptions, faults: Faults) -> None:
    curves = quantities.emission_curves(data)
    unknown = data.generator.values[curves.rate.isnull().any("segment").values]
    is_objective = options.method == "evolutionary" and "emissions" in options.objectives
    lack = f"Generator {listing(unknown)} lacks a heat_rate or a row in emission_rates"
    if unknown.size and (options.emission_cap or is_objective):
        way_out = "remove emission_cap" if options.emission_cap else 'leave "emissions" out of objectives'
        faults.add(f"{lack}. Give them (rates of 0 for a clean unit), or {way_out}.")
    elif unknown.size and data.sizes["pollutant"]:
        logger.warning("%s, so the emissions are not known.", lack)
    rate = curves.rate.where(curves.end > curves.start)
    falling = data.generator.values[(rate < rate.shift(segment=1) - 1e-12).any("segment").values]
    if falling.size and options.emission_cap:
        faults.add(
            f"The heat rate of generator {listing(falling)} falls with its output. emission_cap needs it to rise."
        )
