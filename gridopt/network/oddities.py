"""Points out what is valid in a network, but rarely meant."""

import logging

import numpy as np
import xarray as xr

from gridopt.errors import listing
from gridopt.network.capacities import is_extendable
from gridopt.network.units import all_units
from gridopt.network.validation import attached_buses, bus_keys

logger = logging.getLogger(__name__)


def warn_if_energy_is_free(data: xr.Dataset) -> None:
    prices = (
        "generator_marginal_cost",
        "generator_marginal_cost_quadratic",
        "segment_marginal_cost",
        "link_marginal_cost",
        "storage_marginal_cost",
        "breakpoint_value",
    )
    if not any(np.nan_to_num(data[key].values).any() for key in prices if key in data):
        logger.warning(
            'Energy costs nothing. Generators need "marginal_cost" or cost segments; the key costs adds them.'
        )


def warn_of_oddities(data: xr.Dataset) -> None:
    """Point out what is valid but rarely meant."""
    if not (data.load_p_set.any() or data.bus_shunt_g.any()):
        logger.warning('There is no load. Loads need "p_set", as a column of their table or as a series.')
    if data.sizes["bus"] > 1 and (bare := ~attached_buses(data, bus_keys(data))).any():
        logger.warning(
            "Nothing is attached to bus %s. If it is no bus, such as a row of totals, remove it.",
            listing(data.bus.values[bare]),
        )
    for units in all_units(data):
        if units.uses("p_nom_mod") and (is_restricted := (units.modules > 1) & (units["min_down_time"] > 0)).any():
            logger.warning(
                "As in PyPSA, a min_down_time lets only one module of %s %s run at a time. List the modules apart.",
                units.dim,
                listing(data[units.dim].values[np.atleast_2d(is_restricted.transpose(..., units.dim)).any(axis=0)]),
            )
    committable, p_min_pu = data.generator_committable, data.generator_p_min_pu
    p_min_pu = p_min_pu.min("time") if "time" in p_min_pu.dims else p_min_pu
    oddities = [
        (
            committable & (data.generator_ramp_limit_start_up < p_min_pu),
            "can never start: ramp_limit_start_up < p_min_pu",
        ),
        (
            committable & (data.generator_ramp_limit_shut_down < p_min_pu),
            "can never stop: ramp_limit_shut_down < p_min_pu",
        ),
        (~committable & (data.generator_stand_by_cost != 0), "is not committable, so its stand_by_cost is not paid"),
        (
            (data.line_s_nom == 0) & ~is_extendable(data, "line", "s_nom"),
            "has s_nom = 0 and can carry nothing; inf means no limit",
        ),
    ]
    for odd, remark in oddities:
        dim = "line" if "line" in odd.dims else "generator"
        names = data[dim].values[odd.any([other for other in odd.dims if other != dim]).values]
        if names.size:
            logger.warning("%s %s %s.", dim.capitalize(), listing(names), remark)
