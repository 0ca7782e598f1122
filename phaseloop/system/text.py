"""Text files as Notepad and spreadsheets save them."""

from __future__ import annotations

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(raw: bytes) -> tuple[str, bool]:
    """The text, and whether its non-ASCII letters are a guess: "ANSI" names no code page."""
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = raw.decode("cp1252", errors="replace"), True
    text = re.sub(r"\r+\n?", "\n", text).replace("\u00a0", " ")
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed
