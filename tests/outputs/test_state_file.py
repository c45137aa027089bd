import msgspec
import pytest

from pipedrift import Engine, PipedriftError
from pipedrift.outputs.state_file import VERSION, StateFile, read_state
from pipedrift.version import __version__


@pytest.mark.parametrize(
    "change",
    [{"pipedrift_state": VERSION + 1}, {"sections": {"s0": b"PDS\xff"}}],
    ids=["newer file", "newer snapshot"],
)
def test_the_file_says_which_release_wrote_it_and_errors_name_that(tmp_path, fleet, change):
    StateFile(path := tmp_path / "state").save(Engine(fleet.settings))
    contents = msgspec.msgpack.decode(path.read_bytes())
    assert (contents["written_by"], list(read_state(path))) == (__version__, ["s0", "s1"])

    path.write_bytes(msgspec.msgpack.encode(contents | change | {"written_by": "9.1.0"}))
    with pytest.raises(PipedriftError, match=f"written by pipedrift 9.1.0; this is {__version__}"):
        read_state(path)
