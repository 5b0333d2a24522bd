"""Greedy steps of a corrective action. Every array has a row for each case, and a column for all that can move."""

import numpy as np

# Nothing is moved for less relief than this, in MW for each MW or each share of the reactance.
MIN_EFFECT = 1e-4
MAX_NEWTON_STEPS = 20


def _fill(room: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """Take `amount` from the columns, one after the other."""
    return (amount[:, None] - (room.cumsum(axis=1) - room)).clip(0, room)


def _in_order(order: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.take_along_axis(values, order, axis=1)


def _unordered(order: np.ndarray, values: np.ndarray) -> np.ndarray:
    restored = np.empty(values.shape)
    np.put_along_axis(restored, order, values, axis=1)
    return restored


def rebalance(shortfall: np.ndarray, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The changes that make up for `shortfall`, as far as they can. The units with the most room go first."""
    room = np.where(shortfall[:, None] > 0, up, down)
    order = np.argsort(-room, axis=1, kind="stable")
    return np.sign(shortfall)[:, None] * _unordered(order, _fill(_in_order(order, room), np.abs(shortfall)))


def steer(effect: np.ndarray, need: np.ndarray, down: np.ndarray, up: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The moves of devices that lower a flow by `need`, as far as they can. `effect` is its rise with each move."""
    strength = np.where(np.abs(effect) > MIN_EFFECT, np.abs(effect), 0)
    room = np.where(effect > 0, down, up)
    order = np.argsort(-(strength * room).round(6), axis=1, kind="stable")
    relief = _unordered(order, _fill(_in_order(order, strength * room), need))
    move = relief / np.where(strength > 0, strength, 1)
    whole_steps = np.ceil(move / np.where(step > 0, step, 1) - 1e-6) * step
    return -np.sign(effect) * np.minimum(np.where(step > 0, whole_steps, move), room)


def swap(effect: np.ndarray, need: np.ndarray, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The least changes of output that sum to 0 and lower a flow by `need`, as far as they can.

    Units with a low PTDF rise and those with a high one fall. The relief is concave in the MW that are swapped, so
    Newton's method finds that amount from below.
    """
    rising = np.argsort(effect.round(9), axis=1, kind="stable")
    falling, rows = rising[:, ::-1], np.arange(len(effect))
    sides = [(_in_order(order, effect), _in_order(order, room)) for order, room in ((rising, up), (falling, down))]
    ends = [room.cumsum(axis=1) for _, room in sides]
    most, amount, left = np.minimum(ends[0][:, -1], ends[1][:, -1]), np.zeros(len(effect)), need.copy()
    for _ in range(MAX_NEWTON_STEPS):
        marginal = [(end[rows] > amount[rows, None] + 1e-9).argmax(axis=1) for end in ends]
        slope = sides[1][0][rows, marginal[1]] - sides[0][0][rows, marginal[0]]
        goes_on = (left[rows] > 1e-8) & (slope > MIN_EFFECT) & (amount[rows] < most[rows] - 1e-9)
        rows, slope = rows[goes_on], slope[goes_on]
        if not rows.size:
            break
        amount[rows] = np.minimum(amount[rows] + left[rows] / slope, most[rows])
        added, taken = ((factors[rows] * _fill(room[rows], amount[rows])).sum(axis=1) for factors, room in sides)
        left[rows] = need[rows] + added - taken
    return _unordered(rising, _fill(sides[0][1], amount)) - _unordered(falling, _fill(sides[1][1], amount))
