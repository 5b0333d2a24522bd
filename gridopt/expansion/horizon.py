"""A study of expansion as its periods, each with its own grid and its own catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridopt.assets.investment import Investment
from gridopt.errors import Faults
from gridopt.investment.catalogue import Catalogue
from gridopt.network.capacities import assets_of, at_greatest_capacities, with_finite_units
from gridopt.network.network import derived
from gridopt.network.outages import outages_within
from gridopt.network.periods import has_periods, period_networks, period_weights, periods_of
from gridopt.network.validation import require_supply
from gridopt.operations.spec import OperationSpec
from gridopt.planned import Candidate, candidates_of, years_of_service


@dataclass(frozen=True)
class Period:
    label: int
    weight: float
    network: xr.Dataset  # with its capacities extendable
    catalogue: Catalogue  # its spec has them at their greatest
    candidates: np.ndarray  # the position, among all, of each of the catalogue's
    time: np.ndarray  # the positions of its snapshots


class Horizon:
    """A schedule is the number of units of each candidate that each period builds, over (period, candidate)."""

    def __init__(
        self,
        spec: OperationSpec,
        contingencies: Any,
        investments: Sequence[Investment],
        count: int | None,
        budget: float | None,
        widening: float = 1.0,
    ) -> None:
        """`spec` is the operation of all periods, on a network that is ready to plan.

        `widening` is the factor on the stand-in limits of the units that have no greatest capacity.
        """
        self.spec, self.count, self.budget = spec, count, budget
        self.network = network = with_finite_units(spec.network.data, widening)
        self._widening = widening
        self._investments, self._contingencies = investments, contingencies
        self._by_offer = candidates_of(network, [investment.as_study_entry() for investment in investments])
        self.candidates = [candidate for own in self._by_offer for candidate in own]
        self.labels = pd.Index([candidate.label for candidate in self.candidates], dtype=object, name="candidate")
        self.prices = np.array([candidate.price for candidate in self.candidates])
        self.serves = years_of_service(network, self.candidates)
        self.weights = period_weights(network)
        self.periods = [self._period(*pair) for pair in enumerate(period_networks(network))]
        charge = np.zeros(self.serves.shape[1:])
        for number, period in enumerate(self.periods):
            charge[number, period.candidates] = period.weight * period.catalogue.charge
        # Over (period, candidate): the share of its price that a unit bears in all periods, if it is built in that one.
        self.charge = np.einsum("qpc,pc->qc", self.serves, charge)

    def _period(self, number: int, network: xr.Dataset) -> Period:
        label, spec, lines = periods_of(self.network)[number], self.spec, network.indexes["line"]
        if has_periods(network) and spec.shedding_price is None:
            faults = Faults()
            with faults.gather(f"In {label}: "):
                require_supply(network, own := Faults())
                own.raise_if_any()
            faults.raise_if_any()
        time = self.network.indexes["time"].get_indexer(network.indexes["time"])
        devices = [device.on(line for line in device.lines if line in lines) for device in spec.devices]
        security = spec.security and replace(
            spec.security, outages=outages_within(network, self.network, self._contingencies)
        )
        status = {name: _of_members(on[:, time], name, self.network, network) for name, on in spec.fixed_status.items()}
        greatest = derived(at_greatest_capacities(network))
        spec = replace(spec, network=greatest, devices=devices, security=security, fixed_status=status)
        catalogue = self.catalogue_of(spec)
        positions = self.labels.get_indexer([candidate.label for candidate in catalogue.candidates])
        return Period(label, float(self.weights[number]), network, catalogue, positions, time)

    def widened(self, factor: float) -> "Horizon":
        return Horizon(
            self.spec, self._contingencies, self._investments, self.count, self.budget, self._widening * factor
        )

    @cached_property
    def stand_in_limits(self) -> pd.Series:
        """By asset, for those that have one."""
        limits = assets_of(self.network).upper
        return limits[limits != assets_of(self.spec.network.data).upper]

    def without_candidates(self, spec: OperationSpec) -> "Horizon":
        """That of another operation on the same grid."""
        return Horizon(spec, self._contingencies, (), None, None, self._widening)

    def catalogue_of(self, spec: OperationSpec, keeps_limits: bool = False) -> Catalogue:
        """With the candidates whose lines that network has. Count and budget hold for all periods, and so for each."""
        lines = spec.network.data.indexes["line"]

        def has_site(candidate: Candidate) -> bool:
            return candidate.line is None or candidate.line in lines

        limits = (self.count, self.budget) if keeps_limits else (None, None)
        return Catalogue(spec, self._investments, *limits, [list(filter(has_site, own)) for own in self._by_offer])

    @property
    def nothing(self) -> np.ndarray:
        return np.zeros(self.charge.shape, dtype=int)

    @property
    def earliest(self) -> np.ndarray:
        """The schedule with one unit of each candidate, in the first period that can have it."""
        is_possible = np.diagonal(self.serves).T
        return np.asarray(1 * (is_possible & (is_possible.cumsum(axis=0) == 1)))

    def in_service(self, schedule: np.ndarray) -> np.ndarray:
        """The units over (period, candidate)."""
        return np.asarray(np.einsum("qpc,qc->pc", self.serves, schedule))

    def plans(self, schedule: np.ndarray) -> list[np.ndarray]:
        """Each period's plan, as its catalogue states one."""
        pairs = zip(self.periods, self.in_service(schedule), strict=True)
        return [period.catalogue.plan_of(units[period.candidates]) for period, units in pairs]

    def annuities(self, schedule: np.ndarray) -> float:
        return float((schedule * self.charge * self.prices).sum())


def _of_members(status: np.ndarray, name: str, whole: xr.Dataset, part: xr.Dataset) -> np.ndarray:
    dim = "link" if name.startswith("link") else "generator"
    return status[..., whole.indexes[dim].get_indexer(part.indexes[dim])]
