"""`result.plot`: which figures a result has. matplotlib loads only when one is drawn."""

from collections.abc import Callable, Mapping
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from gridopt.built import as_planned
from gridopt.catalogue import DC_OPERATIONS
from gridopt.errors import InputError, did_you_mean, listing
from gridopt.io.selection import position_of
from gridopt.report.candidates import appraised, best_left_out, built_first, built_sites, named_candidates
from gridopt.report.comparison import Comparison
from gridopt.report.loadings import device_sites, has_before
from gridopt.report.span import Span
from gridopt.report.summaries.siting import annuities_by_kind
from gridopt.report.summaries.sweep import headline_variables, numbers_by_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDE, SQUARE = (8.0, 3.8), (8.0, 6.0)  # inches
SIZES = dict.fromkeys(("grid", "front", "congestion", "price_map"), SQUARE) | {"commitment": (8.0, 5.0)}
LEFT_OUT_DRAWN, BUILT_DRAWN = 8, 12


def _known(data: xr.Dataset, *names: str) -> bool:
    return any(name in data and bool(data[name].notnull().any()) for name in names)


# What each figure needs, in the order of the report.
_NEEDS: dict[str, Callable[[xr.Dataset, xr.Dataset], Any]] = {
    "congestion": lambda data, _: data.attrs["problem"] in DC_OPERATIONS and data.sizes["line"] > 0,
    "price_map": lambda data, _: data.attrs["problem"] in DC_OPERATIONS and data.bus.size > 1 and _known(data, "price"),
    "duration": lambda data, _: "congested_before" in data and data.congested_before.any(),
    "savings": lambda data, _: "cost_before" in data and data.sizes["time"] > 1,
    "candidates": lambda data, _: _known(data, "candidate_saving", "candidate_saving_bound"),
    "ranking": lambda data, _: _known(data, "site_cost"),
    "front": lambda data, _: data.sizes.get("solution", 0) > 1,
    "loadability": lambda data, _: _known(data, "loadability_curve"),
    "grid": lambda *_: True,
    "settings": lambda data, _: _known(
        data, "reactance_change_max", "phase_shift_max", "series_voltage_max", "switched_off_max"
    ),
    "uncertainty": lambda data, _: data.sizes.get("set_point", 0) > 1,
    "policy": lambda data, _: _known(data, "redispatch_cost"),
    "voltages": lambda data, _: _known(data, "v_mag"),
    "dispatch": lambda data, _: "committed" in data and "v_mag" not in data,
    "commitment": lambda data, network: (
        "committed" in data
        and network.generator_committable.any()
        and (data.attrs["problem"] == "unit_commitment" or not data.committed.all())
    ),
    "prices": lambda data, _: _known(data, "price"),
    "convergence": lambda data, _: _known(data, "objective_history"),
}


def _drawn(module: str, name: str, ax: "Axes | None", *arguments: Any) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZES.get(name, WIDE), layout="constrained")[1]
    elif not hasattr(ax, "add_collection"):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. Pick one, or leave it out.")
    getattr(import_module(f"gridopt.report.figures.{module}"), name)(ax, *arguments)
    return ax


class Plots:
    """The figures of a result. Each draws on `ax`, or else on a new pyplot figure, and returns the axes.

    Where a figure takes `time` or `scenario`, it shows only that one.
    """

    def __init__(self, data: xr.Dataset, network: xr.Dataset, study: Mapping[str, Any]) -> None:
        self._data, self._network, self._study = data, as_planned(data, network, study), study
        self._given = network

    @property
    def available(self) -> list[str]:
        """The names of the figures that this result has."""
        return [name for name, needs in _NEEDS.items() if needs(self._data, self._network)]

    def grid(
        self, *, ax: "Axes | None" = None, before: bool = False, time: Any = None, scenario: str | None = None
    ) -> "Axes":
        """Each line's peak loading, and the devices. With `before`, the same grid without them."""
        if before and not has_before(self._data):
            why = self._data.attrs.get("without_devices", "not in this result")
            raise InputError(f"The operation without devices is {why}. Leave out before.")
        return _drawn("grid", "grid", ax, *self._selected("grid", time, scenario), before)

    def congestion(self, *, ax: "Axes | None" = None, before: bool = False) -> "Axes":
        """A map of the hours in which each line is congested. With `before`, without the devices or the plan."""
        return self._map("congestion", ax, before)

    def price_map(self, *, ax: "Axes | None" = None, before: bool = False) -> "Axes":
        """A map of each bus's mean nodal price. With `before`, without the devices or the plan."""
        return self._map("price_map", ax, before)

    def duration(self, *, ax: "Axes | None" = None) -> "Axes":
        """The duration curves of the flows on the lines that are relieved most, before and after."""
        network = self._selected("duration")[1]
        return _drawn("benefit", "duration", ax, self._comparison, network, "outage_loading" in self._data)

    def savings(self, *, ax: "Axes | None" = None) -> "Axes":
        """The operating cost that is saved in each month; or, as suits the horizon, each day, snapshot or period."""
        self._selected("savings")
        return _drawn("benefit", "savings", ax, self._comparison)

    def candidates(self, *, ax: "Axes | None" = None) -> "Axes":
        """What each candidate of a plan saves, against its annuity: those that are built, and the best of the rest."""
        table = appraised(self._selected("candidates")[0], self._study)
        kinds = {label: each.kind for label, each in named_candidates(self._data, self._network, self._study).items()}
        shown = pd.concat([built_first(table)[:BUILT_DRAWN], best_left_out(table, kinds, LEFT_OUT_DRAWN)])
        return _drawn(
            "benefit", "candidates", ax, shown if len(shown) else table[:LEFT_OUT_DRAWN], Span.of(self._network)
        )

    def dispatch(self, *, ax: "Axes | None" = None, scenario: str | None = None) -> "Axes":
        """Output stacked by carrier, or else by generator or band of cost, with storage and the load."""
        return _drawn("operation", "dispatch", ax, *self._selected("dispatch", None, scenario))

    def commitment(self, *, ax: "Axes | None" = None, scenario: str | None = None) -> "Axes":
        """When each committable unit runs, and how hard."""
        return _drawn("operation", "commitment", ax, *self._selected("commitment", None, scenario))

    def prices(self, *, ax: "Axes | None" = None, time: Any = None, scenario: str | None = None) -> "Axes":
        """The spread of the nodal prices in each snapshot; of a single snapshot, all prices in order."""
        return _drawn("operation", "prices", ax, self._selected("prices", time, scenario)[0])

    def settings(self, *, ax: "Axes | None" = None, scenario: str | None = None) -> "Axes":
        """Each device's setting in each snapshot."""
        return _drawn("operation", "settings", ax, self._selected("settings", None, scenario)[0])

    def voltages(self, *, ax: "Axes | None" = None) -> "Axes":
        """The voltages of an AC result, with their limits."""
        return _drawn("grid", "voltages", ax, *self._selected("voltages"))

    def convergence(self, *, ax: "Axes | None" = None) -> "Axes":
        """The objective at each step of SFDE or of a search, with the proven bound."""
        return _drawn("searches", "convergence", ax, self._selected("convergence")[0])

    def front(self, *, ax: "Axes | None" = None) -> "Axes":
        """The Pareto front in each pair of objectives, with the compromise."""
        return _drawn("searches", "front", ax, self._selected("front")[0], self._study)

    def loadability(self, *, ax: "Axes | None" = None) -> "Axes":
        """Loadability against the budget of modules, with the compromise."""
        return _drawn("searches", "loadability", ax, self._selected("loadability")[0], "target" in self._study)

    def ranking(self, *, ax: "Axes | None" = None) -> "Axes":
        """What each kind of device saves alone, at its best sites."""
        data, network = self._selected("ranking")
        return _drawn("searches", "ranking", ax, data, annuities_by_kind(self._study, Span.of(network)))

    def uncertainty(self, *, ax: "Axes | None" = None, x: str | None = None, y: str | None = None) -> "Axes":
        """The uncertainty set and its samples, seen in the set points `x` and `y`, or else in two that vary much."""
        return _drawn("robust", "uncertainty", ax, *self._selected("uncertainty"), x, y)

    def policy(self, *, ax: "Axes | None" = None) -> "Axes":
        """What the policy costs at each sample; after `compare_samples`, against redispatch for that sample alone."""
        return _drawn("robust", "policy", ax, self._selected("policy")[0])

    @cached_property
    def _comparison(self) -> Comparison:
        return Comparison.of(self._data, self._given, self._study)

    def _map(self, name: str, ax: "Axes | None", before: bool) -> "Axes":
        data, network = self._selected(name)
        if before and self._comparison.before is None:
            raise InputError("This result lacks the operation without its devices or its plan. Leave out before.")
        sites = built_sites(data, network, self._study) if "built" in data else (device_sites(data), {})
        return _drawn("benefit", name, ax, self._comparison, network, sites, before)

    def _selected(self, name: str, time: Any = None, scenario: str | None = None) -> tuple[xr.Dataset, xr.Dataset]:
        if not _NEEDS[name](self._data, self._network):
            raise InputError(f'This result has nothing for the figure "{name}". It has {listing(self.available, 20)}.')
        labels = {dim: label for dim, label in (("time", time), ("scenario", scenario)) if label is not None}
        if labels and "phase_shift_gain" in self._data:
            raise InputError("A robust result holds a policy, and no snapshots. Leave out time and scenario.")
        data = self._data.isel({dim: [position_of(self._data, dim, label)] for dim, label in labels.items()})
        if "phase_shift_gain" in data:
            return data, self._network
        data = data.assign_attrs(shown=[data[dim].values[0] for dim in labels])
        return data, self._network.isel(
            {dim: self._network.indexes[dim].get_indexer(data.indexes[dim]) for dim in ("scenario", "time")}
        )

    def __repr__(self) -> str:
        return f"Figures: {', '.join(self.available)}"


class SweepPlots:
    """The figure of a sweep. Those of one point are at `sweep.point(...).plot`."""

    def __init__(self, data: xr.Dataset, dims: Mapping[str, str]) -> None:
        self._data, self._dims = data, dims

    @property
    def available(self) -> list[str]:
        """The names of the figures that this sweep has."""
        return ["curves"] if numbers_by_point(self._data) else []

    def curves(self, variable: str | None = None, *, ax: "Axes | None" = None, x: str | None = None) -> "Axes":
        """A variable against the swept key `x`, with a curve for each value of the other keys.

        The defaults are the saving, or else the objective, and the numeric key with the most values.
        """
        numbers, dims = numbers_by_point(self._data), self._dims
        variable = variable or next(iter(headline_variables(numbers)), "objective")
        if variable not in numbers:
            hint = (
                did_you_mean(variable, numbers, f"Choose from {listing(numbers, 20)}.")
                if numbers
                else " None is solved."
            )
            raise InputError(f'"{variable}" is not one number for each point.{hint}')
        if x is not None and x not in dims:
            raise InputError(f'"{x}" was not swept.{did_you_mean(x, dims, f"The keys are {listing(dims)}.")}')
        widest = max(
            dims.values(),
            key=lambda dim: (self._data[dim].dtype.kind in "fiu" and self._data[dim].size > 1, self._data[dim].size),
        )
        return _drawn("sweeps", "curves", ax, numbers[variable], widest if x is None else dims[x])

    def __repr__(self) -> str:
        return f"Figures: {', '.join(self.available)}"
