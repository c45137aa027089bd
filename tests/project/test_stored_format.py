import struct
import zlib

import pytest

from pipedrift.errors import CheckpointError
from pipedrift.notation.stored_format import Damaged, StoredFormat

PLAIN, SUMMED = StoredFormat(b"PDF", 1), StoredFormat(b"PDS", 2, has_checksum=True)


def test_the_bytes_are_those_of_the_first_release():
    assert PLAIN.wrap(b"body") == b"PDF\x01body"
    assert SUMMED.wrap(b"body") == struct.pack("<3sBI4s", b"PDS", 2, zlib.crc32(b"body"), b"body")


def test_an_older_version_opens_and_a_newer_one_is_not_called_damaged():
    assert SUMMED.unwrap(StoredFormat(b"PDS", 1, has_checksum=True).wrap(b"old")) == (1, b"old")
    with pytest.raises(CheckpointError, match="format 3; this one reads up to 2") as raised:
        SUMMED.unwrap(b"PDS\x03")
    assert not isinstance(raised.value, Damaged)


def test_any_cut_and_any_changed_byte_of_the_body_is_noticed():
    data = SUMMED.wrap(b"body")
    changed = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(4, len(data))]
    for each in (*changed, *(data[:end] for end in range(len(data))), PLAIN.wrap(b"body")):
        with pytest.raises(Damaged):
            SUMMED.unwrap(each)
