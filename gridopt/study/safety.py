"""A study file or a result may come from someone else. Its solver options may steer the search, and nothing more."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from gridopt.errors import InputError

_PLAIN_NAME = re.compile(r"[A-Za-z][\w./]*", re.ASCII)
_ABOUT_A_FILE = re.compile(r"(?<!pro)file|path$|dir$|lib$|write|dump|_fn$", re.IGNORECASE)
# Apart from the options about files, these solvers take text only from a list of their own choices.
_SOLVERS_WITH_CHOICES = ("highs", "ipopt")
# These are started as programs, and their options become their command line.
_COMMAND_LINE_SOLVERS = ("cbc", "glpk")


def harmful_options(keys: Mapping[str, Any]) -> list[str]:
    """The solver options that could make the solver write a file or load a library, at any point of a sweep."""
    stated = list(_flat(keys))
    solvers = {str(value).lower() for key, value in stated if key.removeprefix("sweep.") == "solver"}
    takes_choices = solvers <= set(_SOLVERS_WITH_CHOICES)
    harmful = []
    for key, value in stated:
        table, _, name = key.removeprefix("sweep.").partition(".")
        if table == "solver_options" and name:
            is_harmless = (
                _PLAIN_NAME.fullmatch(name)
                and not _ABOUT_A_FILE.search(name)
                and (takes_choices or isinstance(value, int | float))
                and solvers.isdisjoint(_COMMAND_LINE_SOLVERS)
            )
            harmful += [] if is_harmless else [name]
    return list(dict.fromkeys(harmful))


def require_harmless_options(keys: Mapping[str, Any], source: str) -> None:
    if harmful := harmful_options(keys):
        raise InputError(
            *(
                f'{source}: the solver option "{name}" could write a file or load a library, which a study file may '
                f"not ask for. Remove it. If you want it, give it with --set solver_options.{name}=… or from Python."
                for name in harmful
            )
        )


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each single value under its dotted key. The entries of a list share its key."""
    if isinstance(value, Mapping):
        for inner_key, inner in value.items():
            yield from _flat(inner, f"{key}.{inner_key}" if key else str(inner_key))
    elif isinstance(value, list):
        for inner in value:
            yield from _flat(inner, key)
    else:
        yield key, value
