"""One spelling for names that look alike."""

import re
import unicodedata

# One cell may list several names.
LIST_SEPARATOR = re.compile(r"\s*[;,|]\s*|\s+\+\s+")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")
_UNBREAKABLE_SPACE = re.compile("[\u00a0\u2007\u2009\u202f]")


def plain_name(text: str) -> str:
    """With ordinary spaces, none at either end, and each accent joined to its letter (Unicode's form NFC)."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", _UNBREAKABLE_SPACE.sub(" ", _INVISIBLE.sub("", text))).strip()
