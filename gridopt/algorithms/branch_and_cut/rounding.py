"""Mixed-integer rounding (MIR) cuts from weighted sums of rows, after Marchand and Wolsey (2001).

Each continuous variable is written as its nearest bound plus a distance. That bound may depend on an integer, as
p ≤ p_max·on does, which turns a power balance into a knapsack of units. For Σ a·y − s ≤ b with whole y ≥ 0 and s ≥ 0,
and with f the fraction of b, the cut is Σ (⌊a⌋ + max(frac(a) − f, 0) / (1 − f))·y − s / (1 − f) ≤ ⌊b⌋.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridopt.algorithms.branch_and_cut.milp import Milp
from gridopt.solver.part import Rows

# A right-hand side this near to a whole number would give a cut that round-off spoils.
MIN_FRACTION = 0.01
# So many fractional integers of a sum are tried as its divisor, and from their other bound.
MAX_TRIALS = 6
# A cut must pass the solution by this much, in units of the integers.
MIN_EFFICACY = 1e-3
# A coefficient below this share of its cut's greatest is taken out, at the cost of the worst that it could add.
NEGLIGIBLE_SHARE = 1e-7
# Cuts are widened by this, in units of the integers, so that round-off cuts off nothing.
WIDENING = 1e-7
# Values nearer than this to a bound are at it.
NEAR = 1e-6


class _Bound(NamedTuple):
    """Of some continuous variables, on one side: factor·integer + constant."""

    variable: np.ndarray
    integer: np.ndarray
    factor: np.ndarray
    constant: np.ndarray


def _variable_bounds(milp: Milp) -> tuple[_Bound, _Bound]:
    """The lower and the upper bounds that the rows with one integer give, with all their other terms at their best."""
    rows = milp.own_rows
    rows = rows.at((rows.matrix != 0) @ (1 * milp.is_integer) == 1)
    is_shared = np.zeros(milp.cost.size, dtype=bool)
    is_shared[milp.rows.matrix[milp.is_joining].indices] = True
    rhs = np.concatenate([rows.upper, -rows.lower])
    entries = sparse.coo_array(sparse.vstack([rows.matrix, -rows.matrix], format="csr")[np.isfinite(rhs)])
    row, column, factor = (each[entries.data != 0] for each in (entries.row, entries.col, entries.data))
    rhs, whole = rhs[np.isfinite(rhs)], milp.is_integer[column]
    integer, weight = np.zeros(rhs.size, dtype=int), np.zeros(rhs.size)
    integer[row[whole]], weight[row[whole]] = column[whole], factor[whole]
    row, column, factor = row[~whole], column[~whole], factor[~whole]
    least = factor * np.where(factor > 0, milp.lower[column], milp.upper[column])
    is_endless = np.isinf(least)
    least[is_endless] = 0
    others = np.bincount(row, least, rhs.size)[row] - least
    usable = is_shared[column] & (np.bincount(row, is_endless, rhs.size)[row] == is_endless)
    found = column, integer[row], -weight[row] / factor, (rhs[row] - others) / factor
    lower, upper = (_Bound(*(each[usable & side] for each in found)) for side in (factor < 0, factor > 0))
    return lower, upper


@dataclass(frozen=True)
class _Knapsacks:
    """Σ weight·x − s ≤ capacity, for several sums at once. `slack` is the value of s, which is not negative."""

    capacity: np.ndarray
    slack: np.ndarray
    # By term, in the order of the sums:
    number: np.ndarray  # of its sum
    weight: np.ndarray
    lower: np.ndarray
    value: np.ndarray
    upper: np.ndarray

    def _total(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.number, terms, self.capacity.size)

    def rounded(self, from_upper: np.ndarray, divisor: np.ndarray) -> tuple[np.ndarray, ...]:
        """The efficacy of each cut, the coefficient of each term, each right-hand side, and each factor of s."""
        origin, sign = np.where(from_upper, self.upper, self.lower), 1 - 2 * from_upper
        weight = sign * self.weight / divisor[self.number]
        whole, fraction = np.divmod((self.capacity - self._total(self.weight * origin)) / divisor, 1)
        is_sound = (fraction > MIN_FRACTION) & (fraction < 1 - MIN_FRACTION)
        rest, floor = np.where(is_sound, 1 - fraction, 1), np.floor(weight)
        coefficients = sign * (floor + np.maximum(weight - floor - fraction[self.number], 0) / rest[self.number])
        distance, factor = self.value - origin, 1 / (divisor * rest)
        violation = self._total(coefficients * distance) - factor * self.slack - whole
        norm = np.sqrt(self._total(coefficients**2 * (np.abs(distance) > NEAR)) + MIN_EFFICACY)
        return (
            np.where(is_sound, violation / norm, -1),
            coefficients,
            whole + self._total(coefficients * origin),
            factor,
        )

    def best(self) -> tuple[np.ndarray, ...]:
        """As `rounded`. Only the integers between their bounds bear on which cut is the best."""
        from_upper = self.value - self.lower > self.upper - self.value
        origin = np.where(from_upper, self.upper, self.lower)
        moves = np.abs(self.value - origin) > NEAR
        terms = (each[moves] for each in (self.number, self.weight, self.lower, self.value, self.upper))
        inner = _Knapsacks(self.capacity - self._total(self.weight * origin * ~moves), self.slack, *terms)
        divisor = np.full(self.capacity.size, NEAR)
        np.maximum.at(divisor, self.number, np.abs(self.weight))
        from_upper[moves], divisor = inner._improved(from_upper[moves], divisor)
        return self.rounded(from_upper, divisor)

    def _improved(self, from_upper: np.ndarray, divisor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """It tries the greatest weights as divisors, then parts of the best one, and then each term's other bound."""
        efficacy, size = self.rounded(from_upper, divisor)[0], np.abs(self.weight)
        order, rank = np.lexsort((-size, self.number)), np.zeros(size.size, dtype=int)
        rank[order] = np.arange(size.size) - np.searchsorted(self.number, self.number)
        turns = [rank == turn for turn in range(min(MAX_TRIALS, rank.max(initial=-1) + 1))]

        def attempt(other_side: np.ndarray, other_divisor: np.ndarray) -> None:
            other_divisor = np.where(other_divisor > NEAR, other_divisor, divisor)
            found = self.rounded(other_side, other_divisor)[0]
            wins = found > efficacy + NEAR
            efficacy[wins], divisor[wins] = found[wins], other_divisor[wins]
            np.copyto(from_upper, other_side, where=wins[self.number])

        for turn in turns:
            attempt(from_upper, self._total(size * turn))
        for part in (divisor / 2, divisor / 4):
            attempt(from_upper, part)
        for turn in turns:
            attempt(from_upper ^ (turn & np.isfinite(self.upper - self.lower)), divisor)
        return from_upper, divisor


class Rounding:
    def __init__(self, milp: Milp) -> None:
        self._is_integer, self._variable_bounds = milp.is_integer, _variable_bounds(milp)

    def _nearest(self, sign: int, plain: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """By variable, for its nearest lower (−1) or upper (+1) bound: the distance, integer, factor and constant."""
        own = self._variable_bounds[sign > 0]
        distance = sign * (own.factor * values[own.integer] + own.constant - values[own.variable])
        nearest = sign * (plain - values), np.zeros(plain.size, dtype=int), np.zeros(plain.size), plain.copy()
        order = np.argsort(-distance)
        order = order[distance[order] <= nearest[0][own.variable[order]] + NEAR]
        order = order[::-1][np.unique(own.variable[order[::-1]], return_index=True)[1]]
        for target, source in zip(nearest, (distance, *own[1:]), strict=True):
            target[own.variable[order]] = source[order]
        return nearest

    def cuts(
        self, rows: Rows, multipliers: sparse.csr_array, lower: np.ndarray, values: np.ndarray, upper: np.ndarray
    ) -> Rows:
        """Those that `values` violates, from each sum of `rows` and its negative. They hold within these bounds."""
        activity = rows.matrix @ values
        side = np.where(rows.upper - activity <= activity - rows.lower, 1.0, -1.0)
        rhs = np.nan_to_num(np.where(side > 0, rows.upper, rows.lower), posinf=0, neginf=0)
        multipliers = sparse.csr_array(sparse.vstack([multipliers, -multipliers], format="csr"))
        # With its slack t ≥ 0, a row is an equation: a·x + side·t = rhs. A slack with a positive weight is left out.
        of_slack = multipliers.multiply(side * (rows.lower < rows.upper)).tocsr().minimum(0)
        entries = sparse.coo_array(multipliers @ rows.matrix)
        number, column, weight, count = entries.row, entries.col, entries.data, multipliers.shape[0]

        below, above = (
            [each[column] for each in self._nearest(sign, plain, values)] for sign, plain in ((-1, lower), (1, upper))
        )
        takes_upper = np.where(np.isclose(above[0], below[0], rtol=0, atol=NEAR), weight < 0, above[0] < below[0])
        distance, integer, factor, constant = (np.where(takes_upper, *each) for each in zip(above, below, strict=True))
        is_whole = self._is_integer[column] & (np.isfinite(lower) | np.isfinite(upper))[column]
        integer, factor = np.where(is_whole, column, integer), np.where(is_whole, 1, factor)
        is_free = ~is_whole & np.isinf(constant)
        constant, distance = (np.where(is_whole | is_free, 0, each) for each in (constant, distance))
        stays = ~is_whole & (takes_upper == (weight > 0))  # its distance has a negative weight, and so is part of s

        def total(terms: np.ndarray) -> np.ndarray:
            return np.bincount(number, terms, count)

        weights = sparse.csr_array((weight * factor, (number, integer)), shape=(count, values.size))
        weights.eliminate_zeros()
        of_term, variable = np.arange(count).repeat(np.diff(weights.indptr)), weights.indices
        slack = total(stays * np.abs(weight) * distance) - of_slack @ np.abs(rhs - activity)
        capacity, ranges = multipliers @ rhs - total(weight * constant), (lower, values, upper)
        knapsacks = _Knapsacks(capacity, slack, of_term, weights.data, *(each[variable] for each in ranges))
        efficacy, coefficients, bound, scale = knapsacks.best()
        efficacy[total(is_free & (np.abs(weight) > NEAR**2)) > 0] = -1
        chosen = np.flatnonzero(efficacy > MIN_EFFICACY)
        chosen = chosen[np.unique(efficacy[chosen].round(7), return_index=True)[1]]

        # Back from distances and slacks to the variables themselves.
        kept = scale[number] * weight * stays
        numbers = np.concatenate([of_term, number, number])
        columns = np.concatenate([variable, column, integer])
        terms = np.concatenate([coefficients, kept, -kept * factor])
        of_rows = (sparse.diags_array(scale) @ of_slack @ sparse.diags_array(side)).tocsr()[chosen]
        matrix = sparse.csr_array((terms, (numbers, columns)), shape=weights.shape)[chosen] - of_rows @ rows.matrix
        return _cleaned(matrix, (bound + total(kept * constant))[chosen] - of_rows @ rhs, lower, upper)


def _cleaned(matrix: sparse.csr_array, rhs: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Rows:
    """matrix·x ≤ rhs, without the fixed variables and the coefficients that are too small for an LP."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    row, column, size = np.arange(rhs.size).repeat(np.diff(matrix.indptr)), matrix.indices, np.abs(matrix.data)
    greatest = np.ones(rhs.size)
    np.maximum.at(greatest, row, size)
    is_out = (size < NEGLIGIBLE_SHARE * greatest[row]) | (lower == upper)[column]
    least = matrix.data * np.where(matrix.data > 0, lower[column], upper[column])
    least[np.isinf(least) & (size < NEAR**2)] = 0  # round-off, on a variable that the sum was made to cancel
    rhs = rhs - np.bincount(row[is_out], least[is_out], rhs.size) + WIDENING * greatest
    matrix.data[is_out] = 0
    matrix.eliminate_zeros()
    return Rows(matrix, np.full(rhs.size, -np.inf), rhs).at(np.isfinite(rhs))
