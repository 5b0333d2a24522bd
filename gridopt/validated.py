"""Options and devices as validated, frozen records whose errors read like the rest."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from gridopt.errors import Faults, InputError, did_you_mean, listing
from gridopt.names import plain_name

_IS_A_PRICE = " That is the purchase price, which lifetime and interest turn into PyPSA's yearly capital_cost."
# What a user of PyPSA may write; the keys that it may be here; and how the two differ.
_PYPSAS_WORDS = {
    "capital_cost": ("overnight_cost module_cost", _IS_A_PRICE),
    "discount_rate": ("interest", ""),
    "solver_name": ("solver", ""),
    "mip_rel_gap": ("gap", ""),
    "branch_outages": ("contingencies", ""),
    "extra_functionality": ("extra_constraints", " It is called with the model alone."),
    "phase_shift_max": ("max_angle", ""),
    "s_max_pu": ("line_limit_scale", ""),
}


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, BeforeValidator(_no_flag)]
Integer = Annotated[int, BeforeValidator(_no_flag)]
Record = TypeVar("Record")


def line_names(lines: Any) -> tuple[str, ...]:
    """Labels are strings, but MATPOWER's users write numbers, and one name is a list of one."""
    names = list(lines) if isinstance(lines, Iterable) and not isinstance(lines, str | dict) else [lines]
    names = [name.item() if hasattr(name, "item") else name for name in names]  # of numpy and xarray
    if not all(type(name) in (str, int) for name in names):
        raise ValueError("should be a list of names")
    return tuple(name if name.isascii() else plain_name(name) for name in map(str, names))


def records(kind: Callable[..., Record], entries: Any, noun: str) -> tuple[Record, ...]:
    """A list of tables as records, with each one's faults under its number."""
    entries = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, Mapping) for entry in entries):
        raise ValueError("should be a list of tables")
    faults, parsed = Faults(), []
    for number, entry in enumerate(entries, start=1):
        with faults.gather(f"{noun} {number}: "):
            parsed.append(kind(**{str(key): value for key, value in entry.items()}))
    faults.raise_if_any()
    return tuple(parsed)


class Validated(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    other_keys: ClassVar[tuple[str, ...]] = ()  # read elsewhere, but worth suggesting for a misspelt key

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(*(fault for detail in error.errors() for fault in self._faults(detail))) from None

    @classmethod
    def _faults(cls, detail: Mapping[str, Any]) -> tuple[str, ...]:
        """A record inside this one has worded its own."""
        inner = detail.get("ctx", {}).get("error")
        return inner.faults if isinstance(inner, InputError) else (cls._fault(detail),)

    @classmethod
    def _fault(cls, detail: Mapping[str, Any]) -> str:
        key, demand = (
            ".".join(str(step) for step in detail["loc"] if step not in ("<factor>", "<table>")),
            detail["msg"].removeprefix("Value error, ").removeprefix("Input "),
        )
        if detail["type"] == "extra_forbidden" and key == "sweep":
            return 'The key "sweep" belongs to study files. In Python, call gridopt.sweep.'
        if detail["type"] == "extra_forbidden" and key == "unit_status" and "commitment" in cls.model_fields:
            return (
                '"unit_status" is a key of device_siting and planning. '
                "dispatch keeps units on; unit_commitment commits them."
            )
        if detail["type"] == "extra_forbidden":
            known = [*cls.other_keys, *cls.model_fields]
            meanings, remark = _PYPSAS_WORDS.get(key, ("", ""))
            if meant := next((meaning for meaning in meanings.split() if meaning in known), None):
                return f'The key "{key}" is unknown. Did you mean "{meant}"?{remark}'
            return f'The key "{key}" is unknown.{did_you_mean(key, known, f"The keys are {listing(known, 20)}.")}'
        if not key:
            return demand
        field = cls.model_fields[detail["loc"][0]]
        if detail["type"] == "missing":
            return f"{key} is missing. Give the {field.description}."
        return f"{key} is {detail['input']!r}, but {demand[0].lower()}{demand[1:]}. It is the {field.description}."
