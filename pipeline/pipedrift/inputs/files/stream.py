"""A file's bytes, unpacked and decoded, within the limits."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pipedrift.config.limits import Limits
from pipedrift.errors import InputError
from pipedrift.notation.text import decode_unmarked, marked_encoding

_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
CHUNK_BYTES = 2**22
_FREE_BYTES = 2**25  # small files may pack as well as they like


def check_expansion(name: str, packed: int, expanded: int, limits: Limits) -> None:
    if expanded > limits.expanded_bytes:
        raise InputError(f"{name}: expands past limits.expanded_bytes ({limits.expanded_bytes:,})")
    if expanded > _FREE_BYTES + packed * limits.expansion_ratio:
        raise InputError(
            f"{name}: expands more than {limits.expansion_ratio} times; "
            "raise limits.expansion_ratio if that is intended"
        )


class Stream:
    """`share_read` says how far the latest pass has come."""

    def __init__(self, path: Path, name: str, limits: Limits, encoding: str | None) -> None:
        self.path, self.name, self.limits, self._encoding = path, name, limits, encoding
        self.share_read = 0.0

    def chunks(self, size: int = CHUNK_BYTES) -> Iterator[bytes]:
        try:
            with ExitStack() as stack:
                file = raw = stack.enter_context(self.path.open("rb"))
                total, expanded = self.path.stat().st_size, 0
                for magic, unpack in _PACKINGS.items():
                    if raw.peek(8).startswith(magic):
                        file = stack.enter_context(unpack(raw))
                while chunk := file.read(size):
                    expanded += len(chunk)
                    if file is not raw:
                        check_expansion(self.name, raw.tell(), expanded, self.limits)
                    self.share_read = raw.tell() / max(total, 1)
                    yield chunk
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
            raise InputError(f"{self.name}: the archive is damaged or cut short") from None
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror or error}") from None

    def lines(self, size: int = CHUNK_BYTES) -> Iterator[bytes]:
        """Runs of whole lines, as UTF-8 with line feeds. A quoted cell is never cut."""
        rest, line, most = b"", 1, self.limits.line_bytes
        for chunk in self._wide_as_utf8(size):
            data = rest + chunk
            if b"\r" in data:
                # A last CR waits: its LF may begin the next chunk.
                body, last = data[:-1], data[-1:]
                data = (
                    (body + last.replace(b"\r", b"")).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                )
                data += last if last == b"\r" else b""
            end = data.rfind(b"\n") + 1
            if b'"' in data and data.count(b'"', 0, end) % 2:
                opening = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
                end = opening if len(data) - opening < min(most, 2**16) else end
            self._check_lines(data, line)
            data, rest = data[:end], data[end:]
            line += data.count(b"\n")
            if data:
                yield _utf8(data)
        if rest:
            yield _utf8(rest.replace(b"\r", b"") + b"\n")

    def _check_lines(self, data: bytes, line: int) -> None:
        start, most = 0, self.limits.line_bytes
        while len(data) - start > most:
            if (end := data.rfind(b"\n", start, start + most + 1)) < 0:
                line += data.count(b"\n", 0, start)
                raise InputError(
                    f"{self.name}, line {line}: longer than limits.line_bytes ({most:,}); "
                    "is this a text export?"
                )
            start = end + 1

    def _wide_as_utf8(self, size: int) -> Iterator[bytes]:
        decoder = None
        for number, chunk in enumerate(self.chunks(size)):
            if number == 0:
                encoding = marked_encoding(chunk) or self._encoding
                if encoding in ("utf-8", "utf-8-sig"):
                    chunk = chunk.replace(codecs.BOM_UTF8, b"")
                elif encoding:
                    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
            try:
                yield decoder.decode(chunk).encode(errors="replace") if decoder else chunk
            except UnicodeError as error:
                raise InputError(f"{self.name}: {error}; check input.encoding") from None


def _utf8(data: bytes) -> bytes:
    return data if data.isascii() else decode_unmarked(data).replace("\ufeff", "").encode()
