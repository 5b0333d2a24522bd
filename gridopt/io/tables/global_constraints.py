"""Reads PyPSA's global constraints. Those on CO2 become the CO2 limit, and each other one a `constraint`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridopt.errors import Faults, did_you_mean, listing, nearest
from gridopt.io.tables.components import Components, Reading, named_rows, refuse_misspelt
from gridopt.io.tables.table import MISSPELLING, Table
from gridopt.network.attributes import CAPACITY_LIMITS

logger = logging.getLogger(__name__)

CO2 = ("primary_energy", "co2_emissions")
_ON_OPERATION = ("primary_energy", "operational_limit")
# These bear on what may be built, and are read with the other limits on capacity.
ON_CAPACITIES = CAPACITY_LIMITS[:3]
# Whether the constant is a lower limit, and whether it is an upper one.
SENSES = {"<=": (False, True), "<": (False, True), ">=": (True, False), ">": (True, False)}
SENSES |= dict.fromkeys(("==", "=", ""), (True, True))


@dataclass
class _Limit:
    kind: str
    attribute: str  # the carriers' column, or for an operational limit the carrier
    period: float  # NaN for all together
    lower: np.ndarray  # by scenario
    upper: np.ndarray

    @property
    def is_co2_limit(self) -> bool:
        return (self.kind, self.attribute) == CO2 and bool(np.isnan(self.period))


def read_global_constraints(
    tables: Mapping[str, Table],
    scenarios: pd.Index,
    emitters: Sequence[Components],
    reading: Reading,
    faults: Faults,
) -> tuple[list[str], dict[str, np.ndarray]]:
    """The names of the constraints, and their values. `emitters` are the generators, and then all storage.

    Each of them also gets the `co2_emissions` of its carrier.
    """
    limits = _limits(tables["global_constraints"], scenarios, reading, faults) if "global_constraints" in tables else {}
    carriers = named_rows(tables["carriers"], faults) if "carriers" in tables else None
    in_use = np.concatenate([members.values["carrier"] for members in emitters])
    sections = np.cumsum([members.names.size for members in emitters])[:-1]
    on_co2 = [limit for limit in limits.values() if limit.is_co2_limit]
    others = {name: limit for name, limit in limits.items() if not limit.is_co2_limit}

    co2 = _column(carriers, CO2[1], in_use, "CO2 limit" if on_co2 else "", faults)
    for members, own in zip(emitters, np.split(co2, sections), strict=True):
        members.values["co2_emissions"] = own
    unlimited = np.full(scenarios.size, np.inf)
    values = {
        "scenario_co2_min": np.max([-unlimited, *(limit.lower for limit in on_co2)], axis=0),
        "scenario_co2_max": np.min([unlimited, *(limit.upper for limit in on_co2)], axis=0),
    }
    if not others:
        return [], values
    rates = np.column_stack([_rates(name, limit, carriers, in_use, faults) for name, limit in others.items()])
    lower, upper = (np.column_stack([getattr(limit, end) for limit in others.values()]) for end in ("lower", "upper"))
    return list(others), values | {
        "constraint_type": np.array([limit.kind for limit in others.values()], dtype=object),
        "constraint_carrier_attribute": np.array([limit.attribute for limit in others.values()], dtype=object),
        "constraint_period": np.array([limit.period for limit in others.values()]),
        "constraint_min": lower[:, None],
        "constraint_max": upper[:, None],
        "rate_of_generator": rates[: sections[0]],
        "rate_of_storage": rates[sections[0] :],
    }


def _limits(table: Table, scenarios: pd.Index, reading: Reading, faults: Faults) -> dict[str, _Limit]:
    """Rows of one name are one constraint, in different scenarios."""
    table = named_rows(table, faults).table
    refuse_misspelt(table, ("type", "sense", "constant", "carrier_attribute"), faults)
    constants, limits = table.numbers("constant", 0.0, faults), dict[str, _Limit]()
    periods = table.numbers("investment_period", np.nan, faults)
    # PyPSA writes every type out, so an empty cell in its files is an empty type. A person means the default.
    has_default_type = table.blank("type") & ("type" not in table or (reading.typed and not reading.version))
    kinds = np.where(has_default_type, CO2[0], table.texts("type"))
    columns = (table.texts(column) for column in ("name", "sense", "carrier_attribute", "scenario"))
    for row, (kind, name, sense, attribute, scenario) in enumerate(zip(kinds, *columns, strict=True)):
        place = f'{table.place(row)}: the constraint "{name}"'
        if kind not in _ON_OPERATION:
            _pass_over(place, kind, reading, faults)
        elif sense not in SENSES:
            faults.add(f'{place} has the sense "{sense}". Write "<=", ">=" or "==".')
        elif scenario and scenario not in scenarios:
            faults.add(f'{place} is for the unknown scenario "{scenario}".{did_you_mean(scenario, scenarios)}')
        else:
            if has_default_type[row] and "type" in table:
                logger.warning('%s has no type, and gets PyPSA\'s default, "primary_energy".', place)
            unlimited, attribute = np.full(scenarios.size, np.inf), attribute or CO2[1]
            limit = limits.setdefault(name, _Limit(kind, attribute, periods[row], -unlimited, unlimited))
            if (limit.kind, limit.attribute, str(limit.period)) != (kind, attribute, str(periods[row])):
                faults.add(f"{place} has another type, carrier or period in an earlier row. Give each its own name.")
            applies, (is_lower, is_upper) = (scenarios == scenario) | (not scenario), SENSES[sense]
            limit.lower = np.where(applies & is_lower, np.maximum(limit.lower, constants[row]), limit.lower)
            limit.upper = np.where(applies & is_upper, np.minimum(limit.upper, constants[row]), limit.upper)
    return limits


def _pass_over(place: str, kind: str, reading: Reading, faults: Faults) -> None:
    if kind in ON_CAPACITIES:
        return
    if reading.typed and (meant := nearest(kind.replace(" ", "_"), (*_ON_OPERATION, *ON_CAPACITIES), MISSPELLING)):
        faults.add(f'{place} has the type "{kind}". Did you mean "{meant}"?')
        return
    logger.warning(
        "%s has %s, so it holds nothing back, as in PyPSA's optimize(). Give it a type, or use extra_constraints.",
        place,
        f'the unknown type "{kind}"' if kind else "no type",
    )


def _rates(name: str, limit: _Limit, carriers: Components | None, in_use: np.ndarray, faults: Faults) -> np.ndarray:
    title = f'constraint "{name}"'
    if limit.kind == "primary_energy":
        return _column(carriers, limit.attribute, in_use, title, faults)
    if limit.attribute not in in_use:
        logger.warning('Nothing has the carrier "%s", so the %s holds nothing back.', limit.attribute, title)
    return 1.0 * (in_use == limit.attribute)


def _column(carriers: Components | None, column: str, in_use: np.ndarray, title: str, faults: Faults) -> np.ndarray:
    """That column for each carrier `in_use`. With the `title` of a limit on it, what looks amiss is pointed out."""
    rates: dict[str, float] = {}
    if carriers:
        refuse_misspelt(carriers.table, [column.lower()] if title else [], faults)
        rates = dict(zip(carriers.names, carriers.table.numbers(column.lower(), 0.0, faults), strict=True))
    found = np.array([rates.get(carrier, 0.0) for carrier in in_use])
    if title and (unlisted := sorted(set(in_use) - {"", *rates})):
        logger.warning(
            "The carrier %s is not in the table of carriers, so the %s counts it as clean.", listing(unlisted), title
        )
    elif title and not found.any():
        logger.warning("No carrier in use has %s, so the %s holds nothing back.", column, title)
    return found
