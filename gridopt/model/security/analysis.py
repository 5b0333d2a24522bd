"""Contingency analysis of one solution: the flows in any case, with a corrective action where one is needed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridopt.model.grid_model import GridModel
from gridopt.model.security import relief
from gridopt.model.security.cases import Cases
from gridopt.model.security.held import HeldSettings
from gridopt.model.security.redispatch import Redispatch
from gridopt.model.sources import Sources
from gridopt.model.state import OPEN
from gridopt.network import topology
from gridopt.network.outages import Contingencies, emergency_factors, emergency_ratings
from gridopt.network.quantities import by_snapshot
from gridopt.powerflow.outage_factors import FlowsAfter, outage_factors
from gridopt.solver.solution import Solution
from gridopt.tolerances import OVERLOAD_TOLERANCE

# Cases times lines that are worked out at one time.
BATCH_SIZE = 400_000
# The search for an action relieves so many overloads, one after the other, each to this share below its limit.
MAX_STEPS, MARGIN = 6, 1e-4
# Decimals that are kept of a solution, so that the round-off of a new solve does not change what is found for it.
DECIMALS = 7
VAST = 1e6  # MW; stands for room without a limit


class SecuredGrid:
    """What does not change from solution to solution."""

    def __init__(self, model: GridModel, contingencies: Contingencies, held: HeldSettings | None) -> None:
        data, outages = model.data, contingencies.outages
        self.sources = sources = model.wiring.sources or Sources(model)
        self.factors = outage_factors(data, outages)
        self.ends = topology.line_ends(data)
        rating = emergency_ratings(data, contingencies.emergency_rating)
        factor = emergency_factors(data, contingencies.emergency_rating)
        self.limits, self.increase_factor = by_snapshot(rating), by_snapshot(factor)
        self.cases = Cases(
            model,
            self.factors.lines_of_each,
            Redispatch(model, contingencies),
            rating + factor * model.max_rating_increase,
            contingencies.corrective,
            follows_flows=held is None,
        )
        self.varying = held.lodfs(self.factors) if held else None
        self.device_factors = sources.grid.line_factors(self.cases.lines)
        # Over (outage, injection term): those of the generators and links that are lost.
        lost = [
            (number, term)
            for number, outage in enumerate(outages)
            for dim, names in (("generator", outage.generators), ("link", outage.links))
            if names
            for term in np.flatnonzero(sources.terms_of_members(dim, names))
        ]
        places = tuple(np.array(lost, dtype=int).reshape(-1, 2).T)
        self.lost_terms = sparse.csr_array((np.ones(len(lost)), places), (len(outages), sources.injections.site.size))
        self.upsets_balance = (np.diff(self.lost_terms.indptr) > 0) | self.factors.splits
        # Over (bus, generator that can move) and (island, bus): 1 where the second belongs to the first.
        island = sources.grid.island
        self.at_buses, self.in_islands = (
            sparse.csr_array((np.ones(sites.size), (sites, np.arange(sites.size))), shape=(count, sites.size))
            for sites, count in ((self.cases.redispatch.buses, island.size), (island, island.max() + 1))
        )


@dataclass
class After:
    """Some cases. Each array has a row for each."""

    snapshots: np.ndarray
    outages: np.ndarray
    lodf: np.ndarray
    limits: np.ndarray  # 0 on a line that is lost or open
    flows: np.ndarray
    imbalance: np.ndarray  # the most MW by which an island misses its balance, or a bus passes its room
    redispatch: np.ndarray
    moves: np.ndarray  # of the devices' settings, in the units of their room
    insertions: np.ndarray  # the change of what each device inserts, in MW
    is_own: np.ndarray  # whether the action is that of the case's variables in the model

    @property
    def overloads(self) -> np.ndarray:
        return np.abs(self.flows) - self.limits

    @property
    def violation(self) -> np.ndarray:
        return np.maximum(self.overloads.max(axis=1, initial=0), self.imbalance)

    def where(self, rows: np.ndarray) -> "After":
        return After(*(values[rows] for values in vars(self).values()))

    def put(self, rows: np.ndarray, other: "After") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)


class Analysis:
    """What it finds depends on the solution alone, and not on the rows or variables that the model has gained since."""

    def __init__(self, grid: SecuredGrid, solution: Solution) -> None:
        assert solution.primal is not None
        self._grid, self._primal = grid, solution.primal
        sources, cases = grid.sources, grid.cases
        self.exact_flows = sources.flows(solution.primal)
        self.flows = self.exact_flows.round(DECIMALS) if cases.can_act else self.exact_flows
        self.limits = grid.limits.copy()
        if sources.rating_increases.site.size:
            self.limits += grid.increase_factor * sources.rating_increase(solution.primal)
        self._reactances, self._down, self._up, self._step = np.zeros((4, *cases.before.shape))
        for kind, part, columns in cases.kinds():
            flows = self.exact_flows[:, cases.lines[columns]]
            self._reactances[:, columns] = part.reactance_change(solution, flows)
            if kind not in cases.capacities and (room := part.room(solution, flows)):
                self._down[:, columns], self._up[:, columns], self._step[:, columns] = room.down, room.up, room.step
        is_idle = cases.is_idle(solution.fixed)
        self._down, self._up = (np.where(is_idle, 0, _rounded(room, DECIMALS + 2)) for room in (self._down, self._up))
        self._reactances = self._reactances.round(DECIMALS + 3)
        self.room = cases.redispatch.room(solution)
        self._footroom, self._headroom = _rounded(self.room, DECIMALS)
        snapshots, devices = np.nonzero(self._reactances >= OPEN / 2)
        self.limits[snapshots, cases.lines[devices]] = 0
        # Whether the LODFs alone give the flows after an outage of lines.
        self.is_linear = not self._reactances.any()
        # By outage: whether `flows_above` covers it. Any other needs all its flows.
        self.is_screenable = ~grid.upsets_balance & self.is_linear

    def flows_above(
        self, limits: np.ndarray, chosen: np.ndarray, skips_unnoticed: bool = False
    ) -> Iterator[FlowsAfter]:
        """With every generator and every device as it was, after those of the `chosen` outages that are screenable."""
        return self._grid.factors.flows_above(
            self.flows, limits, chosen & self.is_screenable, skips_unnoticed=skips_unnoticed, varying=self._grid.varying
        )

    def fingerprints(self) -> np.ndarray:
        """A row for each snapshot. While it stays the same, so does what the search finds."""
        rooms = self._down, self._up, self._footroom, self._headroom
        return np.hstack([self.flows, self.limits, self._reactances, *rooms, self._terms().round(DECIMALS)])

    def _terms(self) -> np.ndarray:
        """(snapshot, term): the MW of the injections that any outage takes."""
        injections, terms = self._grid.sources.injections, np.unique(self._grid.lost_terms.indices)
        return np.asarray(injections.coefficients[:, terms] * self._primal[injections.labels[:, terms]])

    def at_rest(self, snapshots: np.ndarray, outages: np.ndarray) -> Iterator[After]:
        """Those cases in batches, with every generator and every device as it was."""
        factors, cases = self._grid.factors, self._grid.cases
        width = self.flows.shape[1] * max(factors.lost.shape[1], 1) + cases.lines.size**2 + self.room.shape[2]
        size = max(BATCH_SIZE // max(width, 1), 1)
        for start in range(0, snapshots.size, size):
            own, lost = snapshots[start : start + size], outages[start : start + size]
            limits, (rows, slots) = self.limits[own], np.argwhere(factors.is_open[lost]).T
            limits[rows, factors.lost[lost[rows], slots]] = 0
            after = After(
                own.copy(),
                lost.copy(),
                factors.lodf(lost),
                limits,
                flows=np.zeros(0),
                imbalance=np.zeros(own.size),
                redispatch=np.zeros((own.size, self.room.shape[2])),
                moves=np.zeros((own.size, cases.lines.size)),
                insertions=np.zeros(0),
                is_own=np.zeros(own.size, dtype=bool),
            )
            yield self._with_flows(after)

    def correct(self, after: After) -> None:
        """Give each violated case an action: a small one from the search, or else that of its variables."""
        cases = self._grid.cases
        if not cases.can_act or not (rows := np.flatnonzero(after.violation > OVERLOAD_TOLERANCE)).size:
            return
        searched = self._searched(after.where(rows))
        has_failed = searched.violation > OVERLOAD_TOLERANCE
        after.put(rows[~has_failed], searched.where(~has_failed))
        rows = rows[has_failed]
        numbers = cases.number[after.snapshots[rows], after.outages[rows]]
        is_there = numbers >= 0
        is_there[is_there] = cases.last_label[numbers[is_there]] < self._primal.size
        if is_there.any():
            own, numbers = after.where(rows[is_there]), numbers[is_there]
            room, own.is_own = self.room[:, own.snapshots].clip(max=VAST), ~own.is_own
            own.redispatch, excess = cases.redispatch.shared_out(
                self._primal[cases.changes[numbers]], room, own.outages
            )
            change = self._primal[cases.after[numbers]] - self._primal[cases.before[own.snapshots]]
            own.insertions = change * cases.megawatts
            own.imbalance = np.maximum(self._with_flows(own).imbalance, excess)
            after.put(rows[is_there], own)

    def controls(self, after: After) -> np.ndarray:
        """(case, device): the value of the variable that gives each insertion."""
        cases = self._grid.cases
        before = self._primal[cases.before[after.snapshots]]
        return np.asarray(before + after.insertions / np.where(cases.megawatts == 0, 1, cases.megawatts))

    def _opened(self, after: After, flows: np.ndarray) -> np.ndarray:
        """`flows` of the intact grid, once the lost lines are open."""
        on_lost = np.take_along_axis(flows, self._grid.factors.lost[after.outages], axis=1)
        for slot in range(on_lost.shape[1]):
            flows = flows + on_lost[:, slot, None] * after.lodf[:, slot]
        return flows

    def _lost_injections(self, after: After) -> np.ndarray:
        """(case, bus)"""
        injections, lost = self._grid.sources.injections, self._grid.lost_terms[after.outages].tocoo()
        where = after.snapshots[lost.row], lost.col
        megawatts = injections.coefficients[where] * self._primal[injections.labels[where]]
        at_buses = np.zeros((after.outages.size, self._grid.sources.grid.island.size))
        np.add.at(at_buses, (lost.row, injections.site[lost.col]), megawatts)
        return at_buses

    def _with_flows(self, after: After) -> After:
        """Work out what its action leads to. The cases must all be `is_own`, or none of them."""
        grid, cases, is_own = self._grid, self._grid.cases, after.is_own.any()
        flows = (self.exact_flows if is_own else self.flows)[after.snapshots]
        if after.redispatch.any() or grid.upsets_balance[after.outages].any():
            injected = grid.at_buses @ after.redispatch.T
            if grid.lost_terms.nnz:
                injected -= self._lost_injections(after).T
            flows = flows + grid.sources.grid.flows(injected.T)
            after.imbalance = np.abs(grid.in_islands @ injected).max(axis=0)
        if not is_own:
            after.insertions = after.moves * ~cases.sets_reactance
        if after.insertions.any():
            flows = flows + after.insertions @ grid.device_factors
        after.flows = self._opened(after, flows)
        if not is_own and (not self.is_linear or (after.moves * cases.sets_reactance).any()):
            followed = self._following(after)
            after.insertions += followed
            after.flows += self._opened(after, followed @ grid.device_factors)
        return after

    def _device_factors(self, after: After, devices: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """(case, line, device): the flow after the outage for 1 MW inserted. `lines` is over (case, line)."""
        factors = self._grid.device_factors[devices].T
        lodf = np.take_along_axis(after.lodf, lines[:, None, :], axis=2)
        return np.asarray(factors[lines] + lodf.transpose(0, 2, 1) @ factors[self._grid.factors.lost[after.outages]])

    def _following(self, after: After) -> np.ndarray:
        """The change of the insertions that keeps insertion = −reactance change·flow."""
        cases, before = self._grid.cases, self._reactances[after.snapshots]
        now = before + after.moves * cases.sets_reactance
        devices = np.flatnonzero((before != 0).any(axis=0) | (now != 0).any(axis=0))
        before, now, lines = before[:, devices], now[:, devices], cases.lines[devices]
        factors = self._device_factors(after, devices, np.broadcast_to(lines, now.shape))
        scale = 1 / (1 + np.abs(now))
        matrix = scale[..., None] * (np.eye(devices.size) + now[..., None] * factors)
        wanted = scale * (before * self.flows[after.snapshots[:, None], lines] - now * after.flows[:, lines])
        followed = np.zeros(after.moves.shape)
        followed[:, devices] = np.linalg.solve(matrix, wanted[..., None])[..., 0]
        return followed

    def _searched(self, after: After) -> After:
        """Balance every island, and then relieve the worst overload again and again."""
        if after.redispatch.shape[1] and self._grid.upsets_balance[after.outages].any():
            self._rebalance(after)
            self._with_flows(after)
        rows = np.arange(after.outages.size)
        own = after
        for _ in range(MAX_STEPS):
            overloads = own.overloads
            goes_on = (overloads.max(axis=1, initial=0) > OVERLOAD_TOLERANCE) & (own.imbalance <= OVERLOAD_TOLERANCE)
            if not goes_on.any():
                break
            rows, own = rows[goes_on], own.where(goes_on)
            has_moved = self._relieve(own, overloads[goes_on].round(DECIMALS).argmax(axis=1))
            if not has_moved.any():
                break
            rows, own = rows[has_moved], self._with_flows(own.where(has_moved))
            after.put(rows, own)
        return after

    def _room_of_generators(self, after: After, parts: np.ndarray, part: np.ndarray) -> list[np.ndarray]:
        """What is left of it, down and up, in one part of the grid for each case."""
        redispatch = self._grid.cases.redispatch
        can_move = (parts[:, redispatch.buses] == part[:, None]) & ~redispatch.is_lost[after.outages]
        down = self._footroom[after.snapshots] + after.redispatch
        up = self._headroom[after.snapshots] - after.redispatch
        return [room.clip(min=0) * can_move for room in (down, up)]

    def _rebalance(self, after: After) -> None:
        """Each part of the grid lacks what its lost units gave, and what the lost lines brought."""
        factors, rows = self._grid.factors, np.arange(after.outages.size)[:, None]
        lacking, lost = self._lost_injections(after), factors.lost[after.outages]
        carried = self.flows[after.snapshots[:, None], lost] * factors.is_used[after.outages]
        for sign, buses in zip((-1, 1), self._grid.ends, strict=True):
            np.add.at(lacking, (rows, buses[lost]), sign * carried)
        parts = factors.parts(after.outages)
        shortfall = np.zeros((rows.size, parts.max() + 1))
        np.add.at(shortfall, (rows, parts), lacking)
        for part in np.flatnonzero((np.abs(shortfall) > 1e-9).any(axis=0)):
            room = self._room_of_generators(after, parts, np.full(rows.size, part))
            after.redispatch += relief.rebalance(shortfall[:, part], *room)

    def _relieve(self, after: After, lines: np.ndarray) -> np.ndarray:
        """Lower the flow on one line in each case: by devices first, and then by generators. Says where any moved."""
        grid, cases, rows = self._grid, self._grid.cases, np.arange(lines.size)
        flow, limit = after.flows[rows, lines], after.limits[rows, lines]
        need, sign = np.abs(flow) - (1 - MARGIN) * limit, np.sign(flow)[:, None]
        has_moved = np.zeros(lines.size, dtype=bool)
        if self._up.any() or self._down.any():
            effect = sign * self._device_factors(after, np.arange(cases.lines.size), lines[:, None])[:, 0]
            if cases.sets_reactance.any():
                own = grid.device_factors[np.arange(cases.lines.size), cases.lines]
                damping = 1 + own * (self._reactances[after.snapshots] + after.moves)
                effect = np.where(cases.sets_reactance, -effect * after.flows[:, cases.lines] / damping, effect)
            down, up = self._down[after.snapshots] + after.moves, self._up[after.snapshots] - after.moves
            moves = relief.steer(effect, need, down.clip(min=0), up.clip(min=0), self._step[after.snapshots])
            after.moves += moves
            need, has_moved = need + (effect * moves).sum(axis=1), (np.abs(moves) > 1e-9).any(axis=1)
        if after.redispatch.shape[1] and (rows := np.flatnonzero(need > MARGIN * limit)).size:
            short, lines = after.where(rows), lines[rows]
            involved = np.column_stack([lines, grid.factors.lost[short.outages]])
            distinct, which = np.unique(involved, return_inverse=True)
            ptdf = grid.sources.grid.ptdf(distinct)[:, cases.redispatch.buses][which.reshape(involved.shape)]
            shares = np.column_stack([np.ones(rows.size), short.lodf[np.arange(rows.size), :, lines]])
            parts = grid.factors.parts(short.outages)
            room = self._room_of_generators(short, parts, parts[np.arange(rows.size), grid.ends[0][lines]])
            changes = relief.swap(sign[rows] * np.einsum("cs,csg->cg", shares, ptdf), need[rows], *room)
            after.redispatch[rows] += changes
            has_moved[rows] |= (np.abs(changes) > 1e-9).any(axis=1)
        return has_moved


def _rounded(room: np.ndarray, decimals: int) -> np.ndarray:
    return room.clip(0, VAST).round(decimals)
