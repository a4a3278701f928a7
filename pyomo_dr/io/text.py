"""From a file's bytes to text."""

from __future__ import annotations

import codecs

from pyomo_dr.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(
    data: bytes, encoding: str | None = None, remedy: str = "name the right one with encoding="
) -> tuple[str, bool]:
    """Return the text with plain line ends, and whether its letters beyond ASCII are a guess.

    They are where the file is in some legacy code page and no `encoding` names it.
    """
    known, guessed = encoding or _evident_encoding(data), False
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not one that Python knows") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"not valid {known} ({error}); {remedy}") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text.rstrip("\0"):
        raise InputError("not a text file: it holds NUL characters")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _evident_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:4000]
    for order, high_bytes in (("le", head[1::2]), ("be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:  # wide characters without a mark
            return f"utf-{32 if head.count(0) > 0.6 * len(head) else 16}-{order}"
    return None
