"""From a file's bytes to text."""

from __future__ import annotations

import re

from charset_normalizer import from_bytes

from pyomo_dr.errors import InputError

# A table has too few letters to tell the other code pages from these, so they must be named.
DETECTED = [
    "utf_8",
    "utf_16",
    "utf_16_le",
    "utf_16_be",
    "utf_32",
    "utf_32_le",
    "utf_32_be",
    "cp1252",
]
MESS = 0.05  # the share of odd characters at which an encoding is ruled out


def decode(data: bytes, encoding: str | None = None, remedy: str = "pass its encoding=") -> str:
    """Return a file's text with plain line ends. The encoding is detected unless it is given."""
    try:
        text = (
            data.decode(encoding)
            if encoding
            else from_bytes(data, threshold=MESS, cp_isolation=DETECTED).best()
        )
    except (LookupError, UnicodeError) as error:
        raise InputError(f"cannot be read with encoding={encoding!r}: {error}") from None
    if text is None:
        raise InputError(f"not text in Unicode or cp1252; {remedy}")
    return re.sub(r"\r\r?\n|\r", "\n", str(text)).strip("\ufeff\0\x1a")
