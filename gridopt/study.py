"""From a study file to the call of its problem."""

import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridopt import bundled
from gridopt.errors import InputError, did_you_mean, listing, nearest
from gridopt.io.paths import as_path
from gridopt.io.text import read_text
from gridopt.problems.dfacts import dfacts_allocation
from gridopt.problems.operation import dispatch, unit_commitment
from gridopt.result import Result, read_result

PROBLEMS: dict[str, Callable[..., Result]] = {
    problem.__name__: problem for problem in (dispatch, unit_commitment, dfacts_allocation)
}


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
        return PROBLEMS[problem](**keys)

    def reads(self, path: Path) -> bool:
        """Whether `path` is the study's own file, its network, or a table in the network's folder."""
        network = self.keys.get("network")
        inputs = [
            self.path,
            *([Path(network), *Path(network).glob("*.csv")] if isinstance(network, str | Path) else []),
        ]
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
    return keys


def _keys_of_result(path: Path) -> dict[str, Any]:
    result = read_result(path)
    if result.study.get("extra_constraints"):
        raise InputError(
            f"{path} was made with constraints written in Python, which it does not hold. Run that program."
        )
    return {**result.study, "network": result.network}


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
