"""Hold a unit that the input states against the configured one."""

from pipedrift.config.sensors import Sensor
from pipedrift.config.units import find_unit
from pipedrift.errors import InputError


def check_unit(place: str, sensor: Sensor, stated: str) -> bool:
    """Whether the stated unit is known. Raises InputError if it contradicts the sensor's.

    A plain `bar` does not contradict `bara`, nor `m` `mAOD`.
    """
    stated, wanted = stated.strip("[] "), sensor.unit or sensor.scale
    found = find_unit(stated, wanted.kind, *sensor.kinds) or find_unit(stated)
    if found is None:
        return False
    same = (found.kind, found.offset, found.base_temperature) == (
        wanted.kind,
        wanted.offset,
        wanted.base_temperature,
    ) and abs(found.scale / wanted.scale - 1) < 1e-9
    says_gauge = found.kind == "pressure" and stated.lower().rstrip(")").endswith(("g", "gauge"))
    other_zero = (
        (found.absolute and not wanted.absolute)
        or (found.above_datum and not wanted.above_datum)
        or (says_gauge and wanted.absolute)
    )
    if not same or other_zero:
        raise InputError(
            f"{place}: {sensor.tag} is in {stated} here, but the configuration says "
            f"{wanted.symbol}; correct its unit there"
        )
    return True
