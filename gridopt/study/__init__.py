"""From a study file to the call of its problem."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridopt import bundled
from gridopt.errors import InputError, did_you_mean, listing, nearest
from gridopt.io.atomic import require_writable
from gridopt.io.checkpoints import fingerprint, keeping_parts, parts_beside
from gridopt.io.paths import as_path
from gridopt.io.result_file import saved_study
from gridopt.planned import OFFERED_RATING
from gridopt.results import Result, Sweep, read_result
from gridopt.studied import as_studied
from gridopt.study.grid import axes_of
from gridopt.study.keys import parse_override, with_key
from gridopt.study.problems import (
    FILE_KEYS_OF_INVESTMENTS,
    investment_tables,
    names_a_file,
    problem_named,
    require_no_input,
)
from gridopt.study.safety import require_harmless_options
from gridopt.study.sweep import sweep
from gridopt.study.toml_file import misplaced_key_hint, read_toml


@dataclass(frozen=True)
class Study:
    path: Path
    keys: dict[str, Any]

    def run(self, output: Path | None = None) -> Any:
        """A `Result` or a `Sweep`. With `output` it is written there, and until then its finished parts beside it."""
        try:
            return self._run(output)
        except InputError as error:
            raise InputError(*(fault + misplaced_key_hint(fault, self.keys) for fault in error.faults)) from None

    def _run(self, output: Path | None) -> Any:
        if output:
            require_writable(output)
            require_no_input(output, self.keys, self.path)
        keys = dict(self.keys)
        over = keys.pop("sweep", None)
        swept = over if isinstance(over, dict) else {}
        if faults := [self._missing(key) for key in ("problem", "network") if key not in keys and key not in swept]:
            raise InputError(*faults)
        if over is not None:
            if clash := {"over", "output"} & keys.keys():
                raise InputError(f'{self.path.name}: the key "{min(clash)}" is unknown. Remove it.')
            return sweep(keys.pop("problem", ""), keys.pop("network", ""), over, output=output, **keys)
        problem = problem_named(keys.pop("problem"))
        if not output:
            return problem(**keys)
        study = fingerprint({key: value for key, value in self.keys.items() if key not in ("workers", "time_limit")})
        with parts_beside(output, study) as parts, keeping_parts(parts):
            result = problem(**keys)
            result.to_netcdf(output)
        return result

    def _missing(self, key: str) -> str:
        typed = nearest(key, self.keys)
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
    require_harmless_options(keys, path.name)
    for key, value in map(parse_override, overrides):
        if key.startswith("sweep.") and isinstance(keys.get("sweep", {}), dict):
            keys["sweep"] = {**keys.get("sweep", {}), key.removeprefix("sweep."): value}
        elif swept := _swept_over(key, keys.get("sweep")):
            raise InputError(f"--set {key} would be lost, as the study sweeps {swept}. Use --set 'sweep.{swept}=[…]'.")
        else:
            keys = with_key(keys, key, value, f"--set {key}")
    return Study(path, keys)


def _swept_over(key: str, over: Any) -> str | None:
    """The swept key that is `key`, or holds it."""
    return (
        next((swept for swept in axes_of(over) if f"{key}.".startswith(f"{swept}.")), None)
        if over and key != "sweep"
        else None
    )


def _keys_of_file(path: Path) -> dict[str, Any]:
    def located(key: str, value: Any) -> Any:
        is_path = names_a_file(key, value) or (
            key == "network" and isinstance(value, str) and value not in bundled.cases()
        )
        return path.parent / as_path(value) if is_path else value

    keys = {key: located(key, value) for key, value in read_toml(path).items()}
    if isinstance(swept := keys.get("sweep"), dict):
        swept |= {
            key: [located(key, value) for value in values] for key, values in swept.items() if isinstance(values, list)
        }
    for table in investment_tables(keys):
        table |= {key: located(key, table[key]) for key in FILE_KEYS_OF_INVESTMENTS if key in table}
    return keys


def _keys_of_result(path: Path) -> dict[str, Any]:
    result: Result | Sweep = read_result(path)
    if isinstance(result, Sweep):
        if not result.data.attrs.get("study"):
            raise InputError(f"{path} was swept over networks or Python objects. Run its study or its program again.")
        return {**saved_study(result.data.attrs), "network": result.network}
    if result.study.get("extra_constraints"):
        raise InputError(
            f"{path} was made with constraints written in Python, which it does not hold. Run that program."
        )
    if "from_dc" in result.study:
        raise InputError(f"{path} was made from a DC result. Give that one to gridopt check --ac-opf.")
    keys = {**result.study, "network": result.network}
    if keys.get("samples") == "given":
        keys["samples"] = result.data.samples.transpose("sample", "set_point").to_pandas()
    if keys.get("uncertainty") == "given":
        keys["uncertainty"] = result.policy.uncertainty
    if OFFERED_RATING in result.data:
        offered, start = result.data[OFFERED_RATING].rename(rated_candidate="line"), 0
        if keys.get("periods"):  # the ratings are those of one horizon, repeated
            time = as_studied(result.network.data, {"snapshots": keys.get("snapshots")}).indexes["time"]
            offered = offered.isel(time=slice(time.size)).assign_coords(time=time)
        for table in (table for table in keys["investments"] if table["kind"] == "dynamic_rating"):
            own, start = slice(start, start + len(table["lines"])), start + len(table["lines"])
            table["ratings"] = offered.isel(line=own).assign_coords(line=table["lines"])
    return keys
