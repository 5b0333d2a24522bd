"""The model of dispatch and unit commitment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets import LineSwitch, VariableReactance, install
from gridopt.assets.device import Device, Fleet
from gridopt.model import GridModel, add_flows, add_reserves
from gridopt.model.capacities import sized_model
from gridopt.model.commitment import CommitmentRules
from gridopt.model.generation import add_units
from gridopt.model.known_limits import expect_limits
from gridopt.model.security import Security
from gridopt.model.security.held import HeldSettings
from gridopt.model.shedding import add_shedding
from gridopt.network import Network
from gridopt.network.coupling import is_coupled
from gridopt.network.outages import Contingencies
from gridopt.network.units import has_commitment
from gridopt.operations.direct_milp import add_printed_flows, add_printed_units, install_as_printed
from gridopt.solver.solution import Fixed

ExtraConstraints = Callable[[GridModel], object]


@dataclass(frozen=True)
class OperationSpec:
    """What is to be solved, apart from how."""

    network: Network  # with loads and ratings scaled
    commitment: bool
    devices: Sequence[Device] = ()
    reserve_up: float = 0.0
    reserve_down: float = 0.0
    extra_constraints: ExtraConstraints | None = None
    shares_commitment: bool = True
    shedding_price: float | None = None
    security: Contingencies | None = None
    fixed_status: dict[str, np.ndarray] = field(default_factory=dict)  # a given commitment, by the variable's name
    explains: bool = True  # whether it is worth finding out why, if it is infeasible
    max_built: int | None = None  # if the devices are candidates, of which no more than this many are built
    relaxes_commitment: bool = False  # whether a unit may be on in part
    compares: bool = True  # whether the run without devices is wanted too
    known_limits: pd.DataFrame | None = None  # those that bound in an earlier solve; no other limit is likely to
    held_reactances: xr.DataArray | None = None  # given settings, over (scenario, time, line)
    held_in_lodfs: HeldSettings | None = None  # if the LODFs, and no variables, follow the reactances after an outage
    # The network as it was given, if the model chooses its capacities. `network` then has them at their greatest.
    sized: xr.Dataset | None = None
    continued_storage: Sequence[str] = ()  # those whose energy before the first snapshot is a variable
    max_energy_before: xr.DataArray | float = np.inf  # the most that its absolute value can be
    continues_commitment: bool = False  # whether the units' status before the first snapshot is open too
    continues_output: bool = False  # whether the ramping units' output before the first snapshot is a variable
    boundary: Fixed = field(default_factory=dict)  # the values to which its first and its last state are held
    schedules_maintenance: bool = True  # false for a period that shares its maintenance events with others
    windows: tuple[int, int] | None = None  # the horizon and the overlap, if one model's integers are chosen in turn
    needs_all_rows: bool = False  # whether the caller reads the model's rows or its basis, so that none can be pooled
    bounds_rolling: bool = False  # whether a rolling run is to state a lower bound

    def new_model(self) -> GridModel:
        model = GridModel(self.network) if self.sized is None else sized_model(self.network.data, self.sized)
        model.continued_storage, model.continues_commitment = self.continued_storage, self.continues_commitment
        model.continues_output, model.boundary = self.continues_output, self.boundary
        model.schedules_maintenance, model.max_energy_before = self.schedules_maintenance, self.max_energy_before
        return model

    @property
    def has_independent_snapshots(self) -> bool:
        is_joined = self.commitment or self.extra_constraints or self.sized is not None
        return not (is_joined or is_coupled(self.network.data))

    @property
    def is_linear(self) -> bool:
        """Whether LPs are likely to solve it. Those of SFDE count among them."""
        has_integers = any(isinstance(each, LineSwitch) or each._has_taps for each in self.devices)
        commits = self.commits and not self.fixed_status
        return not (commits or has_integers)

    @property
    def holds_reactances(self) -> bool:
        """Whether variable reactances keep their settings through outages. Without given ones, that is relaxed."""
        is_preventive = bool(self.security and self.security.outages and not self.security.corrective)
        return is_preventive and any(isinstance(each, VariableReactance) and each.lines for each in self.devices)

    @property
    def commits(self) -> bool:
        """Whether some unit has a status, be it given or to be decided."""
        return self.commitment and has_commitment(self.network.data)

    @property
    def decides_commitment(self) -> bool:
        return self.commits and not (self.fixed_status or self.relaxes_commitment)


def commitment_of(operation: xr.Dataset) -> dict[str, np.ndarray]:
    """That of the generators and of the links, to be fixed in another solve."""
    return {name: operation[name].values for name in ("committed", "link_committed") if name in operation}


def add_outages(model: GridModel, spec: OperationSpec) -> None:
    if spec.security and spec.security.outages:
        Security(model, spec.security, spec.held_in_lodfs)
    if spec.known_limits is not None and len(spec.known_limits):
        expect_limits(model, spec.known_limits)


def build_without_flows(spec: OperationSpec, as_printed: bool = False, model: GridModel | None = None) -> GridModel:
    """`model` may be given, with its higher ratings already in it."""
    model = model or spec.new_model()
    model.tracks_device_flows = spec.known_limits is None or spec.commitment
    model.pools_limits = spec.is_linear and not spec.needs_all_rows
    model.has_independent_snapshots = spec.has_independent_snapshots
    rules = CommitmentRules(spec.shares_commitment, spec.fixed_status, spec.relaxes_commitment)
    (add_printed_units if as_printed else add_units)(model, rules if spec.commitment else None)
    add_reserves(model, up=spec.reserve_up, down=spec.reserve_down)
    if spec.shedding_price is not None:
        add_shedding(model, spec.shedding_price)
    fleet = Fleet(spec.devices, spec.max_built, spec.held_reactances)
    (install_as_printed if as_printed else install)(model, spec.devices, fleet)
    if spec.extra_constraints:
        spec.extra_constraints(model)
    return model


def build(spec: OperationSpec, add_laws: Callable[[GridModel], object] = add_flows) -> GridModel:
    """The complete model. `add_laws` adds Kirchhoff's laws, in one of their two forms."""
    model = build_without_flows(spec)
    add_laws(model)
    add_outages(model, spec)
    return model


def build_as_printed(spec: OperationSpec) -> GridModel:
    """The paper's direct MILP."""
    model = build_without_flows(spec, as_printed=True)
    add_printed_flows(model)
    add_outages(model, spec)
    return model
