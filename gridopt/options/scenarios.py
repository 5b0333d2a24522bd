"""The key `scenarios`: variants of the network's loads and renewables."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from gridopt.errors import Faults, InputError, listing
from gridopt.network.validation import PROBABILITY_TOLERANCE
from gridopt.validated import Number, Validated, records

Factor = Annotated[Number, Field(ge=0)]


class Scenario(Validated):
    name: Annotated[str, BeforeValidator(str)] = Field(min_length=1, description="name of the scenario")
    probability: Number | None = Field(None, ge=0, le=1, description="probability; equal for all if none has one")
    load_scale: Factor = Field(1.0, description="factor on every load")
    load_scale_by_kv: dict[Annotated[str, BeforeValidator(str)], Factor] = Field(
        {}, description="table of further factors on the loads at each nominal voltage"
    )
    renewable_scale: Factor = Field(1.0, description="factor on what every renewable can give")


def parse_scenarios(entries: Any) -> tuple[Scenario, ...]:
    scenarios = records(Scenario, entries, "Scenario")
    names, stated = (
        [each.name for each in scenarios],
        [each.probability for each in scenarios if each.probability is not None],
    )
    if len(set(names)) < len(names):
        raise InputError(f'The scenario "{max(names, key=names.count)}" is named twice. Give each its own name.')
    if stated and len(stated) < len(names):
        raise InputError("Some scenarios have a probability and some have none. Give one to each, or to none.")
    if stated and abs(sum(stated) - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"The probabilities of the scenarios add up to {sum(stated):.9g}, not 1. Divide each by that.")
    return scenarios


def inspect_scenarios(data: xr.Dataset, scenarios: tuple[Scenario, ...], faults: Faults) -> None:
    if scenarios and data.sizes["scenario"] > 1:
        faults.add("The network has scenarios of its own. Remove the key scenarios, or select one of the network's.")
    if any(each.renewable_scale != 1 for each in scenarios) and not data.generator_renewable.any():
        faults.add('renewable_scale has nothing to scale. Mark the weather-driven generators as "renewable".')
    levels = np.unique(data.bus_v_nom)
    for each in scenarios:
        for level in each.load_scale_by_kv:
            if not (level.replace(".", "", 1).isdecimal() and np.isclose(levels, float(level)).any()):
                known = listing((f"{kv:g}" for kv in levels), quote="")
                faults.add(f'Scenario "{each.name}": no bus is at {level} kV. The voltages are {known}.')
