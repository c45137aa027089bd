"""Text as users' tools save it, and as it can safely be shown back."""

import codecs
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
        if code_page or b"\n" not in data:
            return data.decode(code_page or "cp1252", errors="replace")
        # Line by line, so that one stray byte spoils no other line.
        return "\n".join(map(decode_unmarked, data.split(b"\n")))


def decode(data: bytes, code_page: str | None = None) -> str:
    encoding = marked_encoding(data)
    text = data.decode(encoding, errors="replace") if encoding else decode_unmarked(data, code_page)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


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
