"""Which release wrote a checkpoint or a state file, for the errors about it."""

from typing import Annotated

import msgspec

from pipedrift.version import __version__

UNSTAMPED_RELEASE = "0.1.0"  # the only one that did not store its number


class _Stamp(msgspec.Struct):
    # The pattern keeps damaged bytes out of the message.
    written_by: Annotated[str, msgspec.Meta(pattern=r"^[\w.+!-]{1,40}\Z")] = UNSTAMPED_RELEASE


def release_note(packed: bytes) -> str:
    """What to put after the record's name in an error; empty if it does not say.

    Only the `written_by` key of the MessagePack map is read, so a newer format can be named too.
    """
    try:
        release = msgspec.msgpack.decode(packed, type=_Stamp).written_by
    except (msgspec.DecodeError, UnicodeDecodeError):
        return ""
    return f" (written by pipedrift {release}; this is {__version__})"
