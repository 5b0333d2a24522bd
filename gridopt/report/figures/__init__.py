"""`result.plot`: which figures a result has. matplotlib loads only when one is drawn."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import xarray as xr

from gridopt.built import as_planned
from gridopt.errors import InputError, did_you_mean, listing
from gridopt.io.selection import position_of
from gridopt.report.loadings import has_before
from gridopt.report.summaries.sweep import headline_variables, numbers_by_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDE, SQUARE = (8.0, 3.8), (8.0, 6.0)  # inches
SIZES = {"grid": SQUARE, "front": SQUARE, "commitment": (8.0, 5.0)}


def _known(data: xr.Dataset, *names: str) -> bool:
    return any(name in data and bool(data[name].notnull().any()) for name in names)


# What each figure needs, in the order of the report.
_NEEDS: dict[str, Callable[[xr.Dataset, xr.Dataset], Any]] = {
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
        return _drawn("searches", "ranking", ax, self._selected("ranking")[0])

    def uncertainty(self, *, ax: "Axes | None" = None, x: str | None = None, y: str | None = None) -> "Axes":
        """The uncertainty set and its samples, seen in the set points `x` and `y`, or else in two that vary much."""
        return _drawn("robust", "uncertainty", ax, *self._selected("uncertainty"), x, y)

    def policy(self, *, ax: "Axes | None" = None) -> "Axes":
        """What the policy costs at each sample; after `compare_samples`, against redispatch for that sample alone."""
        return _drawn("robust", "policy", ax, self._selected("policy")[0])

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
