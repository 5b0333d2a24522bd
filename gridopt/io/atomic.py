"""Writes a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridopt.errors import InputError


@contextmanager
def _draft_beside(path: Path) -> Iterator[Path]:
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
        draft.touch()
        yield draft
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose an existing folder that has room.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(path: Path) -> None:
    """Fail now, not after the work whose result would go to `path`."""
    with _draft_beside(path):
        pass


def require_apart(output: Path, *inputs: Path) -> None:
    if output.exists() and any(source.exists() and source.samefile(output) for source in inputs):
        raise InputError(f"{output} is an input of this run. Give the output another name.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to. It takes the place of `path` only if the block ends well."""
    target = Path(os.path.realpath(path)) if os.path.islink(path) else path  # noqa: PTH114
    with _draft_beside(target) as draft:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(target)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """A draft folder, which becomes `path` only if the block ends well. A folder that holds anything is left alone."""
    draft = path.absolute().parent / f".{uuid.uuid4().hex}.part"
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                f"Cannot write {path}: it exists, and its files would mix with the new. Choose a new name."
            )
        draft.mkdir()
        yield draft
        if path.exists():
            path.rmdir()
        draft.rename(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose an existing folder that has room.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
