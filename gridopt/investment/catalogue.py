"""Everything that a study may build, as units with a cost, and the rules on what may be built together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets import LineSwitch, PhaseShifter, VariableReactance
from gridopt.assets.controller import Controller
from gridopt.assets.device import Device
from gridopt.assets.investment import Investment
from gridopt.economics import annuity
from gridopt.model.algebra import sum_by
from gridopt.network import quantities, topology
from gridopt.network.network import derived
from gridopt.network.outages import circuit_outages
from gridopt.operations.spec import OperationSpec
from gridopt.planned import RATING_KINDS, Candidate, candidates_of, with_plan

# A plan may pass the budget by this share of it, which is round-off.
BUDGET_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Offer:
    """One table of investments, with its candidates and the positions of all their units."""

    investment: Investment
    candidates: list[Candidate]
    units: np.ndarray


class Catalogue:
    """A plan is one truth value for each unit. Of the units of a candidate, the earlier ones are built first."""

    def __init__(
        self,
        spec: OperationSpec,
        investments: Sequence[Investment],
        count: int | None = None,
        budget: float | None = None,
        by_offer: Sequence[list[Candidate]] | None = None,
    ) -> None:
        """`spec` is the operation without any investment. `by_offer` may narrow down each investment's candidates."""
        self.spec, self.count, self.budget = spec, count, budget
        network = spec.network.data
        if by_offer is None:
            by_offer = candidates_of(network, [investment.as_study_entry() for investment in investments])
        self.candidates = [candidate for own in by_offer for candidate in own]
        sizes = np.array([candidate.max_units for candidate in self.candidates], dtype=int)
        self.owner = np.repeat(np.arange(sizes.size), sizes)  # the candidate of each unit
        names = [name for each in self.candidates for name in each.unit_names(each.max_units)]
        self.units = pd.Index(names, dtype=object, name="unit")
        offer_of = np.repeat(np.arange(len(by_offer)), [len(own) for own in by_offer])
        self.offers = [
            Offer(investment, own, np.flatnonzero(offer_of[self.owner] == number))
            for number, (investment, own) in enumerate(zip(investments, by_offer, strict=True))
            if own
        ]
        years = quantities.years_of(network)
        # By candidate: the share of a purchase price that the studied hours bear.
        self.charge = years * np.array([annuity(each.interest, each.lifetime) for each in investments])[offer_of]
        self.price = np.array([candidate.price for candidate in self.candidates])[self.owner]
        self.cost = self.price * self.charge[self.owner]
        controllers = [each.device for each in investments if isinstance(each, Controller)]
        self.has_taps = any(device._has_taps for device in (*spec.devices, *controllers))
        self._slot = np.array([_slot(each, self.has_taps) for each in self.candidates], dtype=object)[self.owner]
        self._has_slot, self._slot_number = self._slot != "", pd.factorize(self._slot)[0]
        taken = [f"{device.kind} {line}" for device in spec.devices for line in device.lines]
        self.is_allowed = ~pd.Index(self._slot).isin(taken)

    @property
    def nothing(self) -> np.ndarray:
        return np.zeros(self.units.size, dtype=bool)

    def of_kind(self, kind: str) -> np.ndarray:
        """The plan that builds every unit of that kind."""
        return np.array([candidate.kind == kind for candidate in self.candidates], dtype=bool)[self.owner]

    def built(self, plan: np.ndarray) -> np.ndarray:
        """The number of units of each candidate."""
        return np.bincount(self.owner[plan], minlength=len(self.candidates))

    def plan_of(self, built: np.ndarray) -> np.ndarray:
        """The plan with that number of units of each candidate."""
        rank = np.arange(self.owner.size) - np.searchsorted(self.owner, self.owner)
        return np.asarray(rank < built[self.owner])

    def admits(self, built: np.ndarray) -> bool:
        """Whether that number of units of each candidate is a plan, if count and budget were no limit."""
        plan = self.plan_of(built)
        slots = self._slot_number[plan & self._has_slot]
        return bool(plan.sum() == built.sum() and self.is_allowed[plan].all() and np.unique(slots).size == slots.size)

    def chosen(self, plan: np.ndarray) -> Iterator[tuple[Investment, list[Candidate]]]:
        """Each investment of which the plan builds something, with those candidates."""
        for offer in self.offers:
            if (numbers := np.unique(self.owner[offer.units][plan[offer.units]])).size:
                yield offer.investment, [self.candidates[number] for number in numbers]

    def devices(self, plan: np.ndarray) -> list[Device]:
        """Those that are already there, and those of the plan."""
        built = [
            investment.device.on(candidate.site for candidate in candidates)
            for investment, candidates in self.chosen(plan)
            if isinstance(investment, Controller)
        ]
        return [*self.spec.devices, *built]

    def spec_with(self, plan: np.ndarray, spec: OperationSpec | None = None) -> OperationSpec:
        """The operation under a plan. `spec` may be a part of the operation without investments."""
        spec = spec or self.spec
        before = spec.network.data
        network, security = with_plan(before, self.candidates, self.built(plan)), spec.security
        if security:
            circuits = network.line.values[before.sizes["line"] :]
            security = replace(security, outages=(*security.outages, *circuit_outages(network, circuits)))
        return replace(spec, network=derived(network), devices=self.devices(plan), security=security)

    def without_bridges(self, plan: np.ndarray) -> np.ndarray:
        """A circuit that alone joins two islands carries nothing if its loss is borne without redispatch."""
        security = self.spec.security
        if not security or security.redispatches or not (circuits := plan & self.of_kind("circuit")).any():
            return plan
        network = with_plan(self.spec.network.data.isel(time=[0]), self.candidates, self.built(circuits))
        return plan & ~self.units.isin(topology.bridges(network, list(self.units[circuits])))

    def has_room_for(self, plan: np.ndarray) -> np.ndarray:
        """Whether each unit could be added to the plan, if count and budget were no limit."""
        is_next = np.append(True, (np.diff(self.owner) > 0) | plan[:-1])[: plan.size]
        is_taken = np.isin(self._slot_number, self._slot_number[plan & self._has_slot])
        return self.is_allowed & ~plan & is_next & ~is_taken

    def may_drop(self, plan: np.ndarray) -> np.ndarray:
        """Whether each unit is the last one of its candidate in the plan."""
        return plan & np.append((np.diff(self.owner) > 0) | ~plan[1:], True)

    def fits_limits(self, plan: np.ndarray) -> np.ndarray:
        """Whether count and budget leave room for each unit beside the plan."""
        money_left = np.inf if self.budget is None else self.budget - self.price[plan].sum()
        return (self.price <= money_left) & (self.count is None or plan.sum() < self.count)

    def keeps_to_limits(self, plan: np.ndarray) -> bool:
        is_too_many = self.count is not None and plan.sum() > self.count
        is_too_dear = self.budget is not None and self.price[plan].sum() > self.budget * (1 + BUDGET_ROUND_OFF)
        return not (is_too_many or is_too_dear)

    def add_plan(self, model: linopy.Model, allowed: np.ndarray, suffix: str = "") -> linopy.Variable:
        """`built`, which is 1 for each unit of the plan, with the rules that it must keep. `suffix` ends each name."""

        def by_unit(values: np.ndarray) -> xr.DataArray:
            return xr.DataArray(values, coords=[self.units])

        built = model.add_variables(0, by_unit(1.0 * (allowed & self.is_allowed)), name=f"built{suffix}", integer=True)
        if self.count is not None:
            model.add_constraints(built.sum() <= self.count, name=f"count{suffix}")
        if self.budget is not None and self.price.any():
            share = by_unit(self.price / self.price.max())
            model.add_constraints((share * built).sum() <= self.budget / self.price.max(), name=f"budget{suffix}")
        slots = pd.Index(self._slot, dtype=object, name="slot")
        if (contested := slots[slots.duplicated() & (slots != "")].unique()).size:
            model.add_constraints(sum_by(built, by_unit(self._slot), contested) <= 1, name=f"one_on_a_line{suffix}")
        if (is_later := np.append(False, np.diff(self.owner) == 0)).any():
            model.add_constraints(built <= built.roll(unit=1), name=f"unit_order{suffix}", mask=by_unit(is_later))
        return built


def _slot(candidate: Candidate, has_taps: bool) -> str:
    """Candidates with the same slot exclude each other. Shifts and voltages in series add up, unless there are taps."""
    if candidate.kind in RATING_KINDS:
        return f"rating {candidate.site}"
    single = (VariableReactance.kind, LineSwitch.kind, *([PhaseShifter.kind] if has_taps else []))
    return f"{candidate.kind} {candidate.site}" if candidate.kind in single else ""
