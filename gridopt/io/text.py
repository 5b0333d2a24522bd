"""Reads a text file in the encoding that it marks; or as UTF-8; or, with a warning, as Western European Windows."""

import codecs
import logging
from pathlib import Path

from gridopt.errors import InputError
from gridopt.network.limits import require_modest_file

logger = logging.getLogger(__name__)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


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
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None) or _bare_utf16(raw)
    try:
        text = raw.decode(marked or "utf-8", errors)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        text = raw.decode("cp1252", "replace")
        if marked or "\ufffd" in text:
            raise InputError(f"{path.name}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
        logger.warning(
            '%s, line %d is not UTF-8, and is read as Windows-1252: "%s". If that looks wrong, save it as UTF-8.',
            path.name,
            line,
            text[max(error.start - 12, 0) : error.start].rpartition("\n")[2] + text[error.start :][:12].splitlines()[0],
        )
    if "\0" in text:
        raise InputError(f"{path.name} is not text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _bare_utf16(raw: bytes) -> str | None:
    """Plain letters in UTF-16 have a zero for every other byte."""
    even, odd = raw[:200:2], raw[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and not odd.count(0) else None
