"""Bounds on flows and angles that hold under every plan. Cuts and big Ms rest on them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets import VariableReactance
from gridopt.assets.bounded import BoundedDevice
from gridopt.assets.circuit import max_bypasses
from gridopt.assets.controller import insertion_range
from gridopt.assets.flow_bounds import max_transfer
from gridopt.assets.investment import Grid
from gridopt.investment.catalogue import Catalogue
from gridopt.network import quantities
from gridopt.network.outages import emergency_factors, emergency_ratings, whole_line_factors
from gridopt.operations.spec import build_without_flows
from gridopt.planned import RATING_KINDS, rating_increase


def reach_of(catalogue: Catalogue) -> Grid:
    """Its lines are the network's own, and then every unit of every circuit."""
    network, everything = catalogue.spec.network.data, ~catalogue.nothing
    circuits, devices = catalogue.of_kind("circuit"), catalogue.devices(everything)
    no_bypass = pd.DataFrame(columns=["intact", "after_outage"], dtype=float)
    if not circuits.any() and all(isinstance(device, BoundedDevice) for device in devices):
        return Grid(network, quantities.over_snapshots(network, np.inf, "line"), no_bypass)  # nothing depends on them
    largest = catalogue.spec_with(circuits | catalogue.of_kind("battery"))
    whole, own = largest.network.data, network.sizes["line"]
    increase = np.zeros(quantities.rating(whole).shape)
    if ratings := [candidate for candidate in catalogue.candidates if candidate.kind in RATING_KINDS]:
        lines = network.indexes["line"].get_indexer([candidate.site for candidate in ratings])
        np.maximum.at(increase.T, lines, rating_increase(network, ratings).T)
    max_flow = quantities.rating(whole) + increase
    if largest.security:
        given = largest.security.emergency_rating
        max_flow = max_flow.clip(min=emergency_ratings(whole, given) + emergency_factors(whole, given) * increase)
    if (max_flow == np.inf).any():
        bounded = [device for device in devices if isinstance(device, BoundedDevice)]
        capacitive = max((each.capacitive for each in devices if isinstance(each, VariableReactance)), default=0.0)
        model = build_without_flows(replace(largest, devices=bounded, sized=None))
        max_flow = max_flow.where(
            max_flow < np.inf, model.series(max_transfer(model, capacitive), "line") * whole_line_factors(whole)
        )
    if not circuits.any():
        return Grid(network, max_flow, no_bypass)
    max_driven, grid = max_flow.values.copy(), Grid(network, max_flow.isel(line=slice(own)), no_bypass)
    for device in devices:
        lines = network.indexes["line"].get_indexer(device.lines)
        max_driven[..., lines] += insertion_range(device, grid)[:, lines].reshape(*max_driven.shape[:2], -1)
    outages = largest.security.outages if largest.security else ()
    lost_lines = [whole.indexes["line"].get_indexer(list(outage.lines)) for outage in outages]
    return Grid(network, max_flow, max_bypasses(whole, max_flow.copy(data=max_driven), int(circuits.sum()), lost_lines))


def within(reach: Grid, part: xr.Dataset, scenario: np.ndarray, time: np.ndarray) -> Grid:
    """For the network's own lines in `part`, which has the snapshots at these positions."""
    max_flow = reach.max_flow.isel(scenario=scenario, time=time, line=slice(part.sizes["line"]))
    return Grid(part, max_flow, reach.max_bypass)
