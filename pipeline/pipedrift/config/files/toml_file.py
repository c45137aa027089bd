"""Read a TOML file. A large one gives its sections piece by piece, to keep memory low."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipedrift.errors import ConfigError
from pipedrift.notation.text import decode

# About 600 sections. Up to here the standard library's parser takes under 0.1 s.
PIECE_BYTES = 2**18
_SECTION = b"\n[[section]]"
_INLINE = re.compile(rb"^section\s*=\s*\[", re.M)
_NEXT_INLINE = re.compile(rb"\}\s*,\s*(\{)\s*id\s*=")
_OTHER_TABLE = re.compile(rb"\n[ \t]*\[(?!\[?section[.\]])")


class CannotSplit(Exception):
    """The file has to be parsed whole, which also finds the line of a mistake."""


def read_toml(path: Path, in_pieces: bool) -> dict[str, Any]:
    """The file's tables. With `in_pieces`, `section` may be an iterator that parses as it goes."""
    try:
        if in_pieces and path.stat().st_size > PIECE_BYTES:
            return _all_but_sections(path) | {"section": _sections(path)}
        return _parse_whole(path, decode(path.read_bytes()))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None


def _parse_whole(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = 'write quantities and text in quotes, as in length = "98 km"'
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        if re.search("[“”„‘’]", line):
            hint = "replace the typographic quotes with straight ones"
        elif "\\" in line:
            hint = "put text that holds a backslash in single quotes"
        elif "\xa0" in line:
            hint = "replace the non-breaking space with a plain one"
        elif re.search("twice|overwrite", str(error)):
            hint = "give each key and table once"
        elif re.search(r"=\s*\d+,\d", line):
            hint = "write numbers with a decimal point"
        raise ConfigError(f"{path}: not valid TOML: {error}; {hint}") from None


def _pieces(path: Path) -> Iterator[tuple[bytes, bool]]:
    """Pieces of the file, each with whether it may contain tables other than sections.

    A cut that falls inside a string or an inner array leaves invalid TOML, so it cannot mislead.
    """
    with path.open("rb") as file:
        rest, first = b"", True
        while chunk := file.read(PIECE_BYTES):
            rest += chunk
            if (cut := rest.rfind(_SECTION)) > 0:
                piece, rest = rest[: cut + 1], rest[cut + 1 :]
            elif (cuts := list(_NEXT_INLINE.finditer(rest))) and _INLINE.search(rest):
                piece, rest = (
                    rest[: cuts[-1].start()] + b"}]",
                    b"section=[" + rest[cuts[-1].start(1) :],
                )
            elif len(rest) > 4 * PIECE_BYTES:
                raise CannotSplit
            else:
                continue
            yield piece, first or bool(_OTHER_TABLE.search(piece))
            first = False
        yield rest, True


def _parse_piece(piece: bytes) -> dict[str, Any]:
    import rtoml

    try:
        return rtoml.loads(piece.decode("utf-8-sig"))
    except ValueError:
        raise CannotSplit from None


def _all_but_sections(path: Path) -> dict[str, Any]:
    """`[defaults]` may come last, so the other tables are read before any section."""
    tables: dict[str, Any] = {}
    for piece, has_others in _pieces(path):
        if has_others:
            found = _parse_piece(piece)
            if not isinstance(found.pop("section", []), list) or found.keys() & tables.keys():
                raise CannotSplit
            tables |= found
    return tables


def _sections(path: Path) -> Iterator[Any]:
    for piece, has_others in _pieces(path):
        found = _parse_piece(piece)
        if len(found) > 1 and not has_others:
            raise CannotSplit
        yield from found.get("section", ())
