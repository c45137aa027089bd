"""A file's bytes, unpacked and decoded, within the limits."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pipedrift.config.connections.limits import Limits
from pipedrift.errors import InputError
from pipedrift.notation.text import decode_unmarked, marked_encoding


def _open_zstandard(file: Any) -> Any:
    return pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd")


_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstandard,
}
CHUNK_BYTES = 2**22
_MAX_LINES = 2**17  # in a chunk, as each line costs some hundred bytes once it is parsed
_MAX_DOCUMENT_BYTES = 50_000_000  # it is parsed whole, in ten times as much memory
_FREE_BYTES = 2**25  # up to this size, any compression ratio is allowed


def check_expansion(name: str, packed: int, expanded: int, limits: Limits) -> None:
    """Refuse a file that unpacks past the limits."""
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

    def start(self, size: int) -> bytes:
        """About the first `size` bytes, decoded, for detecting the format."""
        return b"".join(islice(self._decoded(size // 4 * 4 + 4), 1))

    def whole(self) -> bytes:
        """As UTF-8."""
        text = bytearray()
        for chunk in self._decoded(CHUNK_BYTES):
            text += chunk
            if len(text) > _MAX_DOCUMENT_BYTES:
                raise InputError(
                    f"{self.name}: a document of over {_MAX_DOCUMENT_BYTES:,} bytes; give CSV, or "
                    "one JSON object a line"
                )
        return self._utf8(bytes(text))

    def lines(self, size: int = CHUNK_BYTES) -> Iterator[bytes]:
        """Chunks of whole lines, as UTF-8 with line feeds. A quoted cell is never cut."""
        rest, most = b"", self.limits.line_bytes
        for runs, chunk in enumerate(self._decoded(size)):
            if b"\r" in chunk or b'"' in chunk or b"\r" in rest or b'"' in rest:
                chunk, rest = _with_line_feeds(rest + chunk), b""
            end = chunk.rfind(b"\n") + 1
            if b'"' in chunk and chunk.count(b'"', 0, end) % 2:
                opening = chunk.rfind(b"\n", 0, chunk.rfind(b'"', 0, end)) + 1
                end = opening if len(chunk) - opening < min(most, 2**16) else end
            data = b"".join((rest, memoryview(chunk)[:end])) if end else b""
            rest = chunk[end:] if end else rest + chunk
            if (start := _start_of_long_line(data, most)) is not None or (
                _start_of_long_line(rest, most) is not None
            ):
                self._refuse_line(size, runs, data[:start].count(b"\n"))
            if data:
                yield self._utf8(data)
        if rest:
            yield self._utf8(rest.replace(b"\r", b"") + b"\n")

    def _refuse_line(self, size: int, chunks: int, lines: int) -> None:
        """Lines are counted only now, because counting takes a tenth of the time of reading."""
        before = islice(self._decoded(size), chunks)
        lines += sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in before)
        raise InputError(
            f"{self.name}, line {lines + 1}: longer than limits.line_bytes "
            f"({self.limits.line_bytes:,}); is this a text export?"
        )

    def _decoded(self, size: int) -> Iterator[bytes]:
        """Chunks in an ASCII-compatible encoding: UTF-16 and UTF-32 become UTF-8."""
        decoder = None
        for number, chunk in enumerate(self.chunks(size)):
            if number == 0:
                encoding = marked_encoding(chunk) or self._encoding or "utf-8"
                if encoding.startswith(("utf-16", "utf-32")):
                    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
                elif chunk.startswith(codecs.BOM_UTF8):
                    chunk, self._encoding = chunk.removeprefix(codecs.BOM_UTF8), None
            try:
                chunk = decoder.decode(chunk).encode(errors="replace") if decoder else chunk
            except UnicodeError as error:
                raise InputError(f"{self.name}: {error}; check input.encoding") from None
            octets = np.frombuffer(chunk, np.uint8)
            lines = np.count_nonzero(octets == ord("\n")) or chunk.count(b"\r")
            step = 2 * _MAX_LINES if lines > _MAX_LINES else len(chunk) + 1
            yield from (chunk[at : at + step] for at in range(0, len(chunk), step))

    def _utf8(self, data: bytes) -> bytes:
        if data.isascii():
            return data
        return decode_unmarked(data, self._encoding).replace("\ufeff", "").encode(errors="replace")


def _with_line_feeds(data: bytes) -> bytes:
    """A last CR stays: its LF may begin the next chunk."""
    if b"\r" not in data:
        return data
    body, last = (data[:-1], b"\r") if data.endswith(b"\r") else (data, b"")
    return body.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + last


def _start_of_long_line(data: bytes, most: int) -> int | None:
    start = 0
    while len(data) - start > most:
        if (end := data.rfind(b"\n", start, start + most + 1)) < 0:
            return start
        start = end + 1
    return None
