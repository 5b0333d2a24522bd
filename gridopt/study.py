"""From a study file to the call of its problem."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from gridopt import bundled
from gridopt.errors import InputError, did_you_mean, listing, nearest
from gridopt.io.paths import as_path
from gridopt.io.text import read_text
from gridopt.result import Result, read_result

PROBLEMS = (
    "dispatch",
    "unit_commitment",
    "dfacts_allocation",
    "robust_pst",
    "loadability",
    "power_flow",
    "upfc_placement",
)
# Keys whose value names a file if it ends in one of these.
_FILE_KEYS, _SUFFIXES = ("samples", "uncertainty", "costs", "start"), (".csv", ".nc")


@dataclass(frozen=True)
class Study:
    path: Path
    keys: dict[str, Any]

    def run(self) -> Result:
        keys = dict(self.keys)
        faults = [self._missing(key) for key in ("problem", "network") if key not in keys]
        if (problem := str(keys.pop("problem", "dispatch"))) not in PROBLEMS:
            hint = did_you_mean(problem, PROBLEMS, f"The problems are {listing(PROBLEMS)}.")
            faults.append(f'{self.path.name}: the problem "{problem}" is unknown.{hint}')
        if faults:
            raise InputError(*faults)
        return getattr(import_module("gridopt"), problem)(**keys)  # only that problem is loaded

    def reads(self, path: Path) -> bool:
        """Whether `path` is the study's own file, a file that it names, or a table in its network's folder."""
        named = [Path(self.keys[key]) for key in ("network", *_FILE_KEYS) if isinstance(self.keys.get(key), str | Path)]
        inputs = [self.path, *named, *(table for folder in named for table in folder.glob("*.csv"))]
        return path.exists() and any(source.exists() and source.samefile(path) for source in inputs)

    def _missing(self, key: str) -> str:
        typed = nearest(key, self.keys, cutoff=0.7)
        return f'{self.path.name} lacks the key "{key}". ' + (
            f'Is "{typed}" misspelt?' if typed else "Add it above any table."
        )


def read_study(source: str, overrides: Iterable[str] = ()) -> Study:
    """`source` is a bundled study's name, a TOML file, or a result to run again. Each override is KEY=VALUE."""
    studies = bundled.studies()
    path = studies.get(source, as_path(source))
    if not path.is_file():
        hint = did_you_mean(path.stem, studies, f"The bundled ones are {listing(studies)}.")
        raise InputError(f'The study "{source}" is neither a file nor a bundled study.{hint}')
    keys = _keys_of_result(path) if path.suffix.lower() == ".nc" else _keys_of_file(path)
    for override in overrides:
        _apply(override, keys)
    return Study(path, keys)


def _keys_of_file(path: Path) -> dict[str, Any]:
    try:
        keys = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Put text in straight quotes, and use / in paths."
        ) from None
    network = keys.get("network")
    if isinstance(network, str) and network not in bundled.cases():
        keys["network"] = path.parent / as_path(network)
    for key in _FILE_KEYS:
        if isinstance(keys.get(key), str) and keys[key].lower().endswith(_SUFFIXES):
            keys[key] = path.parent / as_path(keys[key])
    return keys


def _keys_of_result(path: Path) -> dict[str, Any]:
    result = read_result(path)
    if result.study.get("extra_constraints"):
        raise InputError(
            f"{path} was made with constraints written in Python, which it does not hold. Run that program."
        )
    keys = {**result.study, "network": result.network}
    if keys.get("samples") == "given":
        keys["samples"] = result.data.samples.transpose("sample", "set_point").to_pandas()
    if keys.get("uncertainty") == "given":
        keys["uncertainty"] = result.policy.uncertainty
    return keys


def _apply(override: str, keys: dict[str, Any]) -> None:
    """Set one key. Dots lead into tables and lists: devices.0.count=5."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f'--set needs KEY=VALUE, not "{override}".')
    try:
        value = text if key == "network" and text[:1] not in "\"'" else tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text  # a bare word is text
    holder: Any = keys
    *parents, last = key.split(".")
    for step in parents:
        slot = _slot(holder, step, key)
        holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    holder[_slot(holder, last, key)] = value


def _slot(holder: Any, step: str, key: str) -> str | int:
    if isinstance(holder, dict):
        return step
    if isinstance(holder, list) and step.isdecimal() and int(step) < len(holder):
        return int(step)
    hint = (
        f"Give a position below {len(holder)}, counted from 0."
        if isinstance(holder, list)
        else "It holds a single value."
    )
    raise InputError(f'--set {key}: there is no "{step}" at that place in the study. {hint}')
