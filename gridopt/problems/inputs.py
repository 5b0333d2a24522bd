"""Reads a problem's network and keys, with all their faults in one error."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any, TypeVar

import xarray as xr

from gridopt.errors import Faults, did_you_mean
from gridopt.io.networks import NetworkSource, read_network
from gridopt.network import Network
from gridopt.problems.options import SolveOptions
from gridopt.solver.live import check_settings
from gridopt.solver.settings import Clock

Options = TypeVar("Options", bound=SolveOptions)


def read_inputs(
    source: NetworkSource,
    kind: type[Options],
    keys: Mapping[str, Any],
    inspect: Callable[[xr.Dataset, Options, Faults], object],
) -> tuple[Network, Options, Clock]:
    """`inspect` adds the faults that the network and the keys have together. The clock runs from this call."""
    clock, faults, network, options = Clock(), Faults(), None, None
    with faults.gather():
        network = read_network(source)
    with faults.gather():
        options = kind(**keys)
        check_settings(options.solver_settings, faults)
        if network:
            inspect(network.data, options, faults)
    faults.raise_if_any()
    assert network
    assert options
    clock.time_limit = options.time_limit or inf
    return network, options, clock


def require_lines(data: xr.Dataset, key: str, lines: Iterable[str], faults: Faults) -> None:
    known = data.indexes["line"]
    for line in lines:
        if line not in known:
            faults.add(f'{key}: the network has no line "{line}" in service.{did_you_mean(line, known)}')
