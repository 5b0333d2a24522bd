"""Reads a problem's network and keys, with all their faults in one error."""

import logging
from collections.abc import Callable, Mapping
from math import inf
from typing import Any, TypeVar

import xarray as xr

from gridopt.assets import parse_devices
from gridopt.assets.device import Device
from gridopt.errors import Faults, InputError, listing
from gridopt.io.networks import READING_KEYS, NetworkSource, read_network
from gridopt.network import Network, quantities, schedules
from gridopt.network.capacities import extendable_kinds, is_extendable
from gridopt.network.coupling import for_an_instant
from gridopt.network.energy_limits import energy_limit_titles
from gridopt.network.links import has_delays
from gridopt.network.periods import has_periods
from gridopt.network.samples import selected_positions
from gridopt.network.units import all_units
from gridopt.options.common import GridOptions, Options, ScaleOptions, SolveOptions
from gridopt.options.contingencies import from_file
from gridopt.options.scenarios import inspect_scenarios
from gridopt.solver.live import check_settings
from gridopt.solver.settings import Clock

logger = logging.getLogger(__name__)

Keys = TypeVar("Keys", bound=Options)


def read_inputs(
    source: NetworkSource,
    kind: type[Keys],
    keys: Mapping[str, Any],
    inspect: Callable[[xr.Dataset, Keys, Faults], object] = lambda *_: None,
    read_more: Callable[[xr.Dataset | None, Faults], object] = lambda *_: None,
    whole: bool = False,
) -> tuple[Network, Keys, Clock]:
    """`read_more` reads what is no key, and `inspect` adds the faults that all of it has together.

    That sees the studied snapshots, unless it wants the `whole` horizon. The clock runs from this call.
    """
    clock, faults, network, options = Clock(), Faults(), None, None
    with faults.gather():
        network = read_network(source, **{key: keys[key] for key in READING_KEYS if key in keys})
    if network and not any(network.data.sizes[dim] for dim in ("generator", "storage", "link")):
        raise InputError(
            "The network has no generator, storage or link, so there is nothing to study. Add a generator."
        )
    if network and not kind.sizes_capacities:
        refuse_expansion(network.data, faults)
    read_more(network.data if network else None, faults)
    if "contingencies" in keys and "contingencies" in kind.model_fields:
        given, keys = keys["contingencies"], {**keys, "contingencies": []}
        with faults.gather():
            keys["contingencies"] = from_file(given, network.data if network else None)
    with faults.gather():
        options = kind(**{key: value for key, value in keys.items() if key not in READING_KEYS})
        if isinstance(options, SolveOptions):
            check_settings(options.solver_settings, faults)
            clock.time_limit = options.time_limit or inf
        if network and isinstance(options, GridOptions):
            inspect_scenarios(network.data, options.scenarios, faults)
        if network:
            inspect(network.data if whole else _within_snapshots(network.data, options), options, faults)
    faults.raise_if_any()
    assert network
    assert options
    return network, options, clock


def refuse_expansion(data: xr.Dataset, faults: Faults) -> None:
    for dim, nominal in extendable_kinds(data):
        names = listing(data[dim].values[is_extendable(data, dim, nominal).values])
        faults.add(
            f"Among the network's {dim} capacities, {nominal} is extendable for {names}. Size them with the problem "
            '"planning", or fix them with extendable = "given" or "optimised".'
        )
    if has_periods(data):
        faults.add('The network has investment periods. Use the problem "planning", or keep one period.')


def _within_snapshots(data: xr.Dataset, options: Options) -> xr.Dataset:
    if isinstance(options, ScaleOptions) and options.snapshots:
        return data.isel(time=selected_positions(data, options.snapshots.model_dump()))
    return data


def read_with_devices(
    source: NetworkSource,
    entries: Any,
    kind: type[Keys],
    keys: Mapping[str, Any],
    inspect: Callable[[xr.Dataset, Keys, list[Device], Faults], object],
    *,
    placed: bool = True,
    whole: bool = False,
) -> tuple[Network, list[Device], Keys, Clock]:
    """As `read_inputs`. Unless they are to be `placed`, the devices need no lines."""
    devices: list[Device] = []

    def read_devices(data: xr.Dataset | None, faults: Faults) -> None:
        devices.extend(parse_devices(entries, data, faults, placed=placed))

    network, options, clock = read_inputs(
        source, kind, keys, lambda data, parsed, faults: inspect(data, parsed, devices, faults), read_devices, whole
    )
    return network, devices, options, clock


def single_instants(data: xr.Dataset) -> xr.Dataset:
    """For a problem that looks at each snapshot alone, and says what that leaves out."""
    inspect_instants(data)
    return for_an_instant(data)


def inspect_instants(data: xr.Dataset) -> None:
    if data.sizes["storage"]:
        logger.warning(
            "Each snapshot stands alone here, so storage %s stays at its set point, or else idle.",
            listing(data.storage.values),
        )
    for title in energy_limit_titles(data):
        logger.warning("Each snapshot stands alone here, so the %s does not apply.", title)
    require_linear_operation(data)


def require_linear_operation(data: xr.Dataset) -> None:
    """For a problem whose method rests on an LP in each snapshot."""
    faults, remedy = Faults(), "Only dispatch, unit_commitment, device_siting and planning model that."
    for units in (units for units in all_units(data) if units.uses("maintainable")):
        names = listing(data[units.dim].values[units["maintainable"].values])
        faults.add(f"The {units.dim} {names} is maintainable. {remedy} Lower its p_max_pu instead.")
    if has_delays(data):
        faults.add(f"Some links have a delay. {remedy} Set it to 0.")
    if data.sizes.get("curve"):
        names = listing(dict.fromkeys(data.curve_member.values))
        faults.add(f"{names} has a piecewise curve. {remedy} Give one value, or convex costs of generators.")
    faults.raise_if_any()


def warn_if_nothing_is_scheduled(data: xr.Dataset) -> None:
    if (~quantities.slack_generators(data)).any() and not schedules.generator_set_points(data).real.any():
        logger.warning(
            "No generator has a p_set or a p_scheduled, so the slack supplies everything. For the cheapest dispatch, "
            "run dispatch and check its result on AC."
        )
