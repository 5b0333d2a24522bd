"""Sizes far above any real use. Input past them is refused before memory is spent on it."""

from collections.abc import Mapping

from gridopt.errors import InputError

MAX_FILE_BYTES = 4 * 10**9
MAX_MEMBERS = 2 * 10**6  # of one kind, such as buses; and snapshots times scenarios
MAX_VALUES = 2 * 10**9  # members of one kind, times snapshots, times scenarios


def require_modest_file(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds {size / 1e9:,.1f} GB, and the limit is {MAX_FILE_BYTES / 1e9:g} GB. Split the study."
        )


def require_modest_size(sizes: Mapping[str, int]) -> None:
    """`sizes` counts the members of each kind, and "time" and "scenario"."""
    moments = sizes.get("time", 1) * sizes.get("scenario", 1)
    if moments > MAX_MEMBERS:
        raise InputError(
            f"The network has {moments:,} snapshots over all scenarios, and the limit is {MAX_MEMBERS:,}. "
            "Split the study."
        )
    for kind, size in sizes.items():
        if kind not in ("time", "scenario") and (size > MAX_MEMBERS or size * moments > MAX_VALUES):
            raise InputError(
                f'The network has {size:,} members of "{kind}" over {moments:,} snapshots. The limits are '
                f"{MAX_MEMBERS:,} members, and {MAX_VALUES:,} times the snapshots. Split the study."
            )
