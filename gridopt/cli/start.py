"""Shortens the command's start. The library does none of this, because its process belongs to the user."""

import gc
import sys

from gridopt.catalogue import PROBLEMS


def import_xarray_without_dask() -> None:
    """xarray imports all of `dask.array`, only to ask whether an array is one of dask's. None of the command's is.

    It looks for dask once and keeps the answer, so dask is hidden only for that moment. Workers still run on it.
    """
    if "xarray" in sys.modules or "dask" in sys.modules:
        return
    sys.modules["dask"] = None  # type: ignore[assignment]  # Python takes this for a package that is not installed
    try:
        import xarray

        xarray.DataArray([0.0]).compute()
    finally:
        del sys.modules["dask"]


def import_for_good(problem: object) -> None:
    """Modules last as long as the command does, so the garbage collector need never look through them."""
    gc.freeze()  # or the next imports would set off a search through all earlier ones
    if isinstance(problem, str) and problem in PROBLEMS:
        PROBLEMS[problem].load("function")
    gc.freeze()
