"""Reads a file, as bytes or as text."""

import logging
from pathlib import Path

import chardet

from gridopt.errors import InputError
from gridopt.network.limits import require_modest_file

logger = logging.getLogger(__name__)

# What editors and spreadsheets write. Among more of the legacy encodings, a few names could not tell which is meant.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file() and path.exists():
            raise InputError(f"{path} is a folder or a device. Give a file.")
        require_modest_file(path.name, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, errors: str = "strict") -> str:
    """The file's text, with plain line ends. `errors` is as for `bytes.decode`."""
    raw = read_bytes(path)
    encoding = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)["encoding"]
    if encoding is None:
        raise InputError(f"{path.name} is not text, or holds control characters. Save it as plain UTF-8.")
    try:
        text = raw.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path.name}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path.name} is not text, as it holds a NUL character. Save it as plain UTF-8.")
    if encoding == "Windows-1252" and errors == "strict" and not text.isascii():
        logger.warning("%s is read as Windows-1252. If its names look wrong, save it as UTF-8.", path.name)
    return text.replace("\r\n", "\n").replace("\r", "\n")
