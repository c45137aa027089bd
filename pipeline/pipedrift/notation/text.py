"""Text as users' tools save it, and as it can safely be shown back."""

import codecs
import json
from collections.abc import Iterable
from typing import Any

import msgspec

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + n: bytes([n]).decode("cp1252", errors="replace") for n in range(128, 256)}


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark gives away, or the zero bytes of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and 0 not in odd else None


def decode_unmarked(data: bytes, code_page: str | None = None) -> str:
    """UTF-8, or else the code page, which is Western Europe's unless one is given."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        if code_page:
            return data.decode(code_page, errors="replace")
        # Byte by byte, so that a stray one spoils no other letter.
        return data.decode(errors="surrogateescape").translate(_WESTERN)


def decode(data: bytes, code_page: str | None = None) -> str:
    """A file's text, without a byte-order mark and with Unix line ends."""
    encoding = marked_encoding(data)
    text = data.decode(encoding, errors="replace") if encoding else decode_unmarked(data, code_page)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str | bytes) -> Any:
    """JSON, also with NaN and Infinity, as Python writes them. Raises ValueError."""
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise ValueError(str(error)) from None


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names for a message: `a, b and 3 more`. Control characters cannot reach a terminal."""
    every = list(names)
    shown = ", ".join(n if n.isprintable() and len(n) <= 80 else repr(n[:80]) for n in every[:most])
    return f"{shown} and {len(every) - most:,} more" if len(every) > most else shown


def three_digits(value: float) -> str:
    """As 1230 or 0.0123, with an exponent only beyond ten digits."""
    return f"{float(f'{value:.3g}') + 0:.10g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
