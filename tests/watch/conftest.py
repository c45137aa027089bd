import pytest

from tests.support.watch import Station


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path) as station:
        yield station
