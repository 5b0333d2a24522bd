"""Reads a text file in the encoding that it marks, and refuses to guess any other."""

import codecs
from pathlib import Path

from gridopt.errors import InputError

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_text(path: Path, errors: str = "strict") -> str:
    """The file's text, with plain line ends. `errors` is as for `bytes.decode`."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path.name}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
