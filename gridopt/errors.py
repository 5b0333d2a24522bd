"""The two ways a study fails, and the wording that their messages share."""

import errno
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# A whole column can be wrong in one way; past this many rows, more of them teach nothing.
MAX_FAULTS_OF_A_KIND = 20

# Two names are close if this share of their letters agree.
CLOSE = 0.7

OUT_OF_MEMORY = (
    "The study ran out of memory. Use fewer snapshots, outages or workers, let a long horizon roll with the key "
    "horizon, or move to a machine with more memory."
)
# How libraries written in C report it, when they cannot raise MemoryError.
_WORDS_FOR_NO_MEMORY = ("bad_alloc", "start new thread", "failed to map segment", "memory allocation", "malloc fail")


class InputError(ValueError):
    """The input is wrong.

    Attributes
    ----------
    faults : tuple of str
        One sentence for each thing to mend.

    Examples
    --------
    >>> try:
    ...     gridopt.dispatch("ieee118", gap=-1, load_scale=-1)
    ... except gridopt.InputError as error:
    ...     len(error.faults)
    2
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n".join([f"The input has {len(self.faults)} faults:", *(f"- {fault}" for fault in self.faults)])


class NoSolutionError(RuntimeError):
    """The study is infeasible, or was stopped before it had a solution. The message says which, and why.

    Examples
    --------
    >>> try:
    ...     gridopt.dispatch("rts79-dpfc", load_scale=3)
    ... except gridopt.NoSolutionError as error:
    ...     str(error).splitlines()[0]
    'The study is infeasible.'
    """


class InfeasibleError(NoSolutionError):
    """It is proven that there is no solution."""


class FailedCheckError(NoSolutionError):
    """The solver gave an answer that the independent check rejects. That says nothing about feasibility."""


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether the error, or one that led to it, comes from a lack of memory."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    is_said = not isinstance(error, InputError) and any(words in str(error).lower() for words in _WORDS_FOR_NO_MEMORY)
    return is_said or is_out_of_memory(error.__context__)


class Faults:
    """Gathers faults, so that the user sees all of them in one message."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, fault: str) -> None:
        self.found.append(fault)

    def add_alike(self, faults: Iterable[str], count: int) -> None:
        """Add `count` faults of one kind; only the first few are spelt out."""
        self.found += [fault for _, fault in zip(range(MAX_FAULTS_OF_A_KIND), faults, strict=False)]
        if count > MAX_FAULTS_OF_A_KIND:
            self.found[-1] += f" The same goes for {count - MAX_FAULTS_OF_A_KIND} more."

    @contextmanager
    def gather(self, prefix: str = "") -> Iterator[None]:
        """Keep the faults of an InputError raised inside, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.found += [prefix + fault for fault in error.faults]

    def raise_if_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def nearest(name: str, known: Iterable[object], cutoff: float = CLOSE) -> str | None:
    """The known name that this one is likely a slip for. One number is no slip for another."""
    by_folded = {_folded(str(candidate)): str(candidate) for candidate in known}
    matches = get_close_matches(_folded(name), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches and not (name.isdecimal() and matches[0].isdecimal()) else None


def _folded(name: str) -> str:
    """Without capitals and accents."""
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(letter)
    )


def did_you_mean(name: str, known: Iterable[object], otherwise: str = "") -> str:
    """A closing sentence, with a leading space, that offers the nearest known name."""
    match = nearest(name, known)
    return f' Did you mean "{match}"?' if match else f" {otherwise}".rstrip()


def listing(items: Iterable[object], most: int = 8, quote: str = '"') -> str:
    """Names in running text: `"a", "b" and 3 more`."""
    names = [f"{quote}{item}{quote}" for item in items]
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
