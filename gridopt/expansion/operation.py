"""The operation of all blocks as the variables of one result, on the members of all periods."""

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.network import quantities
from gridopt.network.periods import DATED_DIMS
from gridopt.network.units import Units
from gridopt.operations.assembly import Assembly
from gridopt.operations.horizon import Portion
from gridopt.operations.outage_tables import TABLES

# The variables that name a member by its position, each with that member's dimension.
_POSITIONS = {
    "case_worst_line": "line",
    "case_outage": "outage",
    "action_line": "line",
    "action_generator": "generator",
    "action_outage": "outage",
}


def joined_operation(
    parts: list[xr.Dataset], portions: list[Portion], whole: xr.Dataset, outages: pd.Index | None
) -> xr.Dataset:
    """A member that is not in service has 0 throughout. `whole` has the members of all periods, as they are built."""
    members = {dim: whole.indexes[dim] for dim in DATED_DIMS} | ({} if outages is None else {"outage": outages})
    widened = [_widened(part, members) for part in parts]
    examples = {name: values for part in widened for name, values in part.items()}
    ranges = {name: _widest(name, widened) for name, values in examples.items() if values.dims == ("line",)}
    for number, part in enumerate(widened):
        is_there = whole.link.isin(parts[number].coords.get("link", []))
        missing = {name: _absent(values, part, is_there) for name, values in examples.items() if name not in part}
        widened[number] = part.assign({name: values for name, values in missing.items() if name not in ranges})
    assembly = Assembly(whole)
    for portion, part in zip(portions, widened, strict=True):
        assembly.add(portion, part)
    return _as_built(assembly.joined(xr.Dataset(ranges)), whole)


def _widened(part: xr.Dataset, members: dict[str, pd.Index]) -> xr.Dataset:
    for name, dim in _POSITIONS.items():
        if name in part and dim in part.indexes:
            positions = np.append(members[dim].get_indexer(part.indexes[dim]), -1).astype(np.int32)
            part[name] = part[name].copy(data=positions[part[name].values])
    fill = {name: np.nan if values.dims == ("line",) else values.dtype.type(0) for name, values in part.items()}
    return part.reindex({dim: index for dim, index in members.items() if dim in part.dims}, fill_value=fill)


def _widest(name: object, parts: list[xr.Dataset]) -> xr.DataArray:
    """The range of a device's setting, over the periods that have it."""
    ends = [part[name] for part in parts if name in part]
    return ends[0].copy(data=(np.fmin if str(name).endswith("_min") else np.fmax).reduce([end.values for end in ends]))


def _absent(example: xr.DataArray, part: xr.Dataset, links: xr.DataArray) -> xr.DataArray:
    """A variable that other periods have. `links` says which this one has; those are then on."""
    if example.ndim == 1 and (dim := example.dims[0]) in TABLES:
        nothing = -1 if example.dtype.kind == "i" else np.nan
        return xr.DataArray(np.full(part.sizes.get(dim, 0), nothing, example.dtype), dims=dim)
    if example.dims[:2] != quantities.SNAPSHOT:
        return example
    value = links if example.name == "link_committed" else xr.zeros_like(example[0, 0].drop_vars(quantities.SNAPSHOT))
    return quantities.over_snapshots(part, value.astype(example.dtype), str(example.dims[-1]))


def _as_built(operation: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """A block knows only the greatest capacities, which say nothing of curtailment or of what a store can move."""
    generators = Units(whole)
    unused = quantities.share_of(operation.committed / generators.modules, generators.p_max) - operation.p
    operation["curtailed"] = unused.clip(min=0).where(whole.generator_renewable, 0)
    if "storage_dispatch" in operation:
        both = operation.storage_dispatch.clip(max=operation.storage_charge).where(whole.storage_is_store, 0)
        operation = operation.assign({name: operation[name] - both for name in ("storage_dispatch", "storage_charge")})
    return operation
