"""Reads a study's TOML file, and explains the slips that TOML invites."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridopt.catalogue import PROBLEMS
from gridopt.errors import InputError
from gridopt.io.text import read_text
from gridopt.study.problems import options_of

# No study needs tables and lists that lie deeper within each other than this.
MAX_DEPTH = 20
_BACKSLASH = 'In double quotes a backslash starts an escape. Write a Windows path with /, as in "C:/grids/case.m".'


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        keys = tomllib.loads(text)
        texts = list(_texts(keys))
    except tomllib.TOMLDecodeError as error:
        is_escape = any(words in str(error) for words in ("\\", "hex value", "Unicode scalar"))
        remedy = _BACKSLASH if is_escape else "Put text in straight quotes, and give each key once."
        raise InputError(f"{path.name} is not valid TOML: {error}. {remedy}") from None
    except RecursionError:
        raise InputError(f"{path.name} nests tables or lists more than {MAX_DEPTH} deep. Flatten it.") from None
    for key, value in texts:
        if re.search(r"[\b\t\n\f\r]", value) and (key == "network" or Path(value).suffix in (".csv", ".nc")):
            raise InputError(f"{path.name}: {key} is {value!r}, with a control character in it. {_BACKSLASH}")
    return keys


def _texts(value: Any, key: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    """Every text among the values, with the key that holds it."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict):
        for inner_key, inner in value.items():
            yield from _texts(inner, inner_key, depth + 1)
    elif isinstance(value, list):
        for inner in value:
            yield from _texts(inner, key, depth + 1)


def misplaced_key_hint(fault: str, keys: Mapping[str, Any]) -> str:
    """A closing sentence, if the fault is about a key of the study that TOML has put into the table above it."""
    study_keys = {"problem", "network"}
    if isinstance(problem := keys.get("problem"), str) and problem in PROBLEMS:
        options = options_of(problem)
        study_keys |= {*options.model_fields, *options.other_keys}
    for name, value in keys.items():
        last_table = value[-1] if isinstance(value, list) and value else value
        for key in last_table if isinstance(last_table, dict) else ():
            is_at_fault = f'"{key}"' in fault or fault.startswith((f"sweep: {key} is", f"{name}.{key} is"))
            if key in study_keys and key not in keys and is_at_fault:
                header = f"[[{name}]]" if isinstance(value, list) else f"[{name}]"
                return (
                    f' "{key}" stands below {header}, so TOML puts it into that table. Move it above the first table.'
                )
    return ""
