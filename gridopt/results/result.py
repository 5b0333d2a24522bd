"""The Result: what a problem found, with the network and the study that led to it."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from gridopt.catalogue import DC_OPERATIONS
from gridopt.check import CheckReport, check
from gridopt.engine import cores
from gridopt.errors import InputError, listing
from gridopt.front import Front
from gridopt.io.paths import as_path
from gridopt.io.result_file import saved_study, version_attributes, write_result_file
from gridopt.io.selection import position_of
from gridopt.network import Network
from gridopt.network.dataset import ONLY_SCENARIO
from gridopt.network.network import derived
from gridopt.operated import as_operated, with_settings
from gridopt.policy import Policy
from gridopt.report.comparison import Losses, changes_the_grid, comparison_table, losses_of, statistics
from gridopt.report.figures import Plots
from gridopt.report.frames import tidy_frames
from gridopt.report.summaries import summarise
from gridopt.report.summaries.benefits import benefit_table, shown_statistics
from gridopt.report.summaries.parts import Summary
from gridopt.results.exports import Exports, blaming_damage
from gridopt.results.pypsa_solved import solved_pypsa
from gridopt.studied import as_studied
from gridopt.variables import describe

if TYPE_CHECKING:
    from gridopt.report.page import Section


class Result(Exports):
    """The answer to one study. Printing it gives a summary.

    Attributes
    ----------
    data : xarray.Dataset
        The results. Each variable has the attributes `units` and `long_name`.
    network : Network
        The input, before any scaling by the study.

    Examples
    --------
    >>> result = gridopt.dispatch("rts79-dpfc")
    >>> result.data.flow.attrs["units"]
    'MW'
    """

    def __init__(self, data: xr.Dataset, network: Network) -> None:
        self.data = data
        self.network = network

    @property
    def study(self) -> dict[str, Any]:
        """The keys that made this result, with every default and every device's lines filled in."""
        return saved_study(self.data.attrs)

    @property
    def front(self) -> Front:
        """The Pareto front of a `dfacts_allocation`, with ways to choose from it."""
        if "front" not in self.data:
            raise AttributeError("Only a result of dfacts_allocation has a front.")
        return Front(self.data, self.study)

    @property
    def policy(self) -> Policy:
        """The policy of a `robust_pst`: give it set points, and get shifts, redispatch and flows."""
        if "phase_shift_gain" not in self.data:
            raise AttributeError("Only a result of robust_pst has a policy.")
        return Policy(self.data, as_studied(self.network.data, self.study))

    @property
    def plot(self) -> Plots:
        """Its matplotlib figures, such as `plot.grid()`."""
        return Plots(self.data, self.network.data, self.study)

    def check(self, *, ac: bool = False) -> CheckReport:
        """Recompute the physics, the limits and the cost, without the model or the solver.

        Parameters
        ----------
        ac : bool, default False
            Whether to run a DC result through the AC power flow too, where it must keep to ratings and voltage limits.

        Returns
        -------
        CheckReport
            True if the result holds.
        """
        with blaming_damage():
            report = check(self.data, self.network.data, self.study, ac, self.study.get("workers") or cores())
        return report if report.ac is None else replace(report, ac=describe(report.ac))

    def on_ac(self, *, samples: int | None = 200, workers: int | None = None) -> "Result":
        """Take a DC result to AC optimal power flow, with and without its devices or its plan.

        Commitment, storage, links and switches are held, and generators and the other devices move.

        Parameters
        ----------
        samples : int or None, default 200
            A longer horizon is sampled with this many draws of a snapshot. None solves every snapshot.
        workers : int, optional
            The number of processes on this machine. It defaults to the `workers` of the study.

        Returns
        -------
        Result
            With `saving_on_ac` and its standard error beside `saving_on_dc`, `losses_change` in MWh, and the limits at
            fault in the snapshots without a solution.

        Examples
        --------
        >>> shifter = gridopt.PhaseShifter(lines=["2-3"], max_angle=5)
        >>> on_ac = gridopt.dispatch("three-bus", devices=[shifter]).on_ac()
        >>> left = float(on_ac.data.saving_on_ac)
        """
        if not (report := self.check()):
            raise InputError(f"The result fails its check, first with {report.violations[0]}. Run its study again.")
        return cast(Result, import_module("gridopt.study.on_ac").on_ac(self, samples, workers))  # problems lie above

    def statistics(self, *, on_ac: "Result | None" = None) -> pd.DataFrame:
        """Give the totals of the operation, before and after the devices or the plan.

        Parameters
        ----------
        on_ac : Result, optional
            What `on_ac()` gave for this result. It adds the losses.

        Returns
        -------
        pandas.DataFrame
            Its rows are the production cost, congested hours and rent, curtailment, unserved energy, CO2, and the
            output of each carrier. Its columns are `before`, `after`, `change`, `unit`, and the `period` of the sums.
            What is not known is NaN.

        Examples
        --------
        >>> shifter = gridopt.PhaseShifter(lines=["2-3"], max_angle=5)
        >>> table = gridopt.dispatch("three-bus", devices=[shifter]).statistics()
        >>> saved = -table.change["production cost"]
        """
        losses = self._losses(on_ac)
        with blaming_damage():
            return statistics(self.data, self.network.data, self.study, losses)

    def _losses(self, on_ac: "Result | None") -> Losses | None:
        if on_ac is None:
            return None
        if not isinstance(on_ac, Result) or on_ac.data.get("objective_on_dc") != self.data.objective:
            raise InputError(
                "The AC result does not belong to this result. Make one with on_ac(), or gridopt check --ac-opf -o."
            )
        return losses_of(on_ac.data, on_ac.network.data)

    def to_html(self, path: str | os.PathLike[str], *, on_ac: "Result | None" = None) -> CheckReport:
        """Write the report, as one page that needs no other file.

        Parameters
        ----------
        path : str or path
            The file to write.
        on_ac : Result, optional
            What `on_ac()` gave for this result. The page then has the losses, and the saving on AC.

        Returns
        -------
        CheckReport
            The check whose verdict the page states.
        """
        return self._write_page(path, partial(self._sections, on_ac))

    def to_pypsa(self) -> Any:
        """Give the whole horizon of a DC result as a solved PyPSA network, with the plan built.

        A line with a phase shifter or a series voltage becomes a transformer with a series of `phase_shift`. Load
        that is shed is the output of generators with the carrier "load shedding".

        Returns
        -------
        pypsa.Network
            Its `statistics()` and its plots work as after `optimize()`.

        Examples
        --------
        >>> solved = gridopt.dispatch("three-bus").to_pypsa()  # doctest: +SKIP
        >>> solved.statistics()  # doctest: +SKIP
        """
        if self.study["problem"] not in DC_OPERATIONS:
            raise InputError(
                f"to_pypsa() takes a result of {listing(DC_OPERATIONS)}. For one snapshot of another DC result, use "
                "solved_network(); for the network alone, gridopt.to_pypsa(result.network)."
            )
        with blaming_damage():
            return solved_pypsa(self.data, self.network.data, self.study)

    def solved_network(self, time: Any = None, scenario: str | None = None) -> Network:
        """Give one snapshot of a DC result as a network: outputs become set points, and devices part of their lines.

        Parameters
        ----------
        time, scenario : optional
            The labels of the snapshot. Each may be left out if the result has only one.

        Returns
        -------
        Network
        """
        if "v_mag" in self.data:
            raise InputError("Only a DC result has a dispatch to export. For its network, use result.network.")
        network, operation = as_operated(self.data, self.network.data, self.study)
        moment = {dim: [position_of(network, dim, label)] for dim, label in (("scenario", scenario), ("time", time))}
        # PyPSA runs no power flow on a network with named scenarios, even with one.
        snapshot = network.isel(moment).assign_coords(scenario=np.array([ONLY_SCENARIO], dtype=object))
        return Network(with_settings(snapshot, operation.isel(moment)))

    def to_netcdf(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its inputs to one file, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        write_result_file(as_path(path), self.data, self.network)

    def _summary(self) -> Summary:
        return summarise(self.data, self.network.data, self.study)

    def _frames(self) -> Iterator[tuple[str, pd.DataFrame]]:
        return tidy_frames(self.data)

    def _sections(self, on_ac: "Result | None" = None) -> list["Section"]:
        from gridopt.report.page import Section, result_section

        summary, plots, losses, tables = self._summary(), self.plot, self._losses(on_ac), []
        if self.study["problem"] in DC_OPERATIONS:
            compares = changes_the_grid(self.data)
            tables = [shown_statistics(comparison_table(plots._comparison, losses), compares)]
            tables += [benefit_table(self.data, self.study, losses is not None)] if compares else []
        if on_ac is None:
            return [result_section(summary, plots, self.data, tables)]
        if not on_ac.check():
            raise InputError("The AC result fails its check. Make it again, with on_ac() or gridopt check --ac-opf -o.")
        summary_on_ac = on_ac._summary()
        if summary.decision:
            summary = replace(summary, decision=summary.decision | {"on AC": summary_on_ac.answer})
        return [result_section(summary, plots, self.data, tables), Section(summary_on_ac)]


def make_result(
    variables: xr.Dataset, network: Network, study: dict[str, Any], notes: dict[str, str], is_shared: bool = True
) -> Result:
    """A network that `is_shared` with the caller is copied, so that no later change reaches the result."""
    data = describe(variables, study["problem"])
    data.attrs = {
        "problem": study["problem"],
        "method": study["method"],
        "status": "optimal" if "gap" in study and data.get("gap", np.nan) <= study["gap"] else "feasible",
        **notes,
        "study": tomli_w.dumps(study),
        **version_attributes(),
    }
    return Result(data, derived(network.data.copy(deep=is_shared)))
