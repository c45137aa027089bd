"""The envelope of every binary stored format: a mark, a version byte, perhaps a CRC-32, a body."""

import zlib
from dataclasses import dataclass

from pipedrift.errors import CheckpointError

_CHECKSUM_BYTES = 4


class Damaged(CheckpointError):
    """The bytes are not of this format. Unlike a newer release's, they may be set aside."""


@dataclass(frozen=True)
class StoredFormat:
    """One format, as this release knows it.

    Attributes:
        version: The one that is written, and the newest that is read.
        content: What an error calls it.
    """

    mark: bytes
    version: int
    content: str = "it"
    has_checksum: bool = False

    def wrap(self, body: bytes) -> bytes:
        return b"".join((self.mark, bytes([self.version]), self._checksum(body), body))

    def unwrap(self, data: bytes) -> tuple[int, memoryview]:
        """The version and the body. Raises Damaged, or CheckpointError if it is too new."""
        at = len(self.mark)
        if len(data) <= at or not data.startswith(self.mark):
            raise Damaged("it is damaged, or is not pipedrift's")
        if (version := data[at]) > self.version:
            raise CheckpointError(
                f"a newer release wrote {self.content} (format {version}; this one reads up to "
                f"{self.version})"
            )
        start = at + 1 + _CHECKSUM_BYTES * self.has_checksum
        if data[at + 1 : start] != self._checksum(body := memoryview(data)[start:]):
            raise Damaged("it is damaged: its checksum does not match")
        return version, body

    def _checksum(self, body: bytes | memoryview) -> bytes:
        return zlib.crc32(body).to_bytes(_CHECKSUM_BYTES, "little") if self.has_checksum else b""
