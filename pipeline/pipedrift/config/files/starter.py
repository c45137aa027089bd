"""A starter configuration from the tags of an export. Unknown values are left as "?"."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Literal

from pipedrift.config.files.writing import toml_value
from pipedrift.config.pipeline.sensors import FlowSensor, PressureSensor, TemperatureSensor
from pipedrift.config.units import Kind, find_unit
from pipedrift.notation.text import listing

Measured = Literal["pressure", "flow", "temperature", "difference"]
# The rank correlation of the difference between two pressures with a flow.
Evidence = Callable[[str, str, str], float]

_KINDS: dict[Measured, tuple[Kind, ...]] = {
    "pressure": PressureSensor.kinds,
    "flow": FlowSensor.kinds,
    "temperature": TemperatureSensor.kinds,
    "difference": PressureSensor.kinds,
}
# Instrument letters after ISA 5.1, and words. Each must be a whole word of the tag.
_WORDS: dict[Measured, str] = {
    "pressure": "p|pi?t|pic?|pre|press?|pressures?|.*druck|head|h",
    "flow": "q|f|fi?t|fic?|fe|fqi?t?|flows?|flowrate|.*fluss|debit",
    "temperature": "t|ti?t|ti|te|temp|temperature?",
}
_LEVEL = "l|li?t|li|level|lvl"
_PRESSURE_DIFFERENCE, _DIFFERENCE = "dp|pdi?[ti]?|dpi?t", "d|diff.*|delta|drop|loss"
_OF_SOMETHING_ELSE = (
    "sp|setpoint|set|target|limit|alarm|min|max|valve|filter|strainer|orifice"
    "|air|ambient|atm.*|baro.*|outside|outdoor|room|cabinet|ground|soil|motor|bearing|winding|lube"
    "|seal|cpu|battery|dosing|chlorine|status|vib.*"
)
_OF_A_PUMP = "suction|discharge|suct?|disch|saug.*"
_ENDS = {
    "inlet": "in|inlet|up|upstream|us|start|ein|eingang|zulauf",
    "outlet": "out|outlet|down|downstream|ds|end|delivery|aus|ausgang|ablauf",
}
_ROLES = {"temperature": ["temperature"], "difference": ["differential_pressure"]}
_CLEAR_CORRELATION = 0.5
_LISTED = 200


def _has_word(tag: str, words: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tag[:200])
    spaced = re.sub(r"(?i)^([pqht])(in|out)(?![a-z])", r"\1 \2", spaced)
    return any(re.fullmatch(words, word) for word in re.findall(r"[^\W\d_]+", spaced.lower()))


def measures(tag: str, unit: str | None) -> Measured | None:
    """What a tag's unit, or else its name, says that it measures on the line."""
    if _has_word(tag, _OF_SOMETHING_ELSE):
        return None
    named = [measured for measured, words in _WORDS.items() if _has_word(tag, words)]
    if _has_word(tag, f"{_PRESSURE_DIFFERENCE}|{_DIFFERENCE}"):
        if unit and find_unit(unit):
            return "difference" if find_unit(unit, *_KINDS["difference"]) else None
        return "difference" if "pressure" in named or _has_word(tag, _PRESSURE_DIFFERENCE) else None
    if not (unit and find_unit(unit)):
        return named[0] if len(named) == 1 else None
    for measured, kinds in _KINDS.items():
        if found := find_unit(unit, *kinds):
            # Metres may be any length, and cubic metres a tank's contents.
            plain = found.kind in ("head", "volume", "mass") and not found.above_datum
            level = measured == "pressure" and _has_word(tag, _LEVEL)
            return measured if not plain or level or measured in named else None
    return None


def _by_name(tags: list[str], measured: str) -> dict[str, str]:
    ends = {end: [tag for tag in tags if _has_word(tag, words)] for end, words in _ENDS.items()}
    return {
        f"{end}_{measured}": named[0]
        for end, named in ends.items()
        if len(named) == 1 and sum(named[0] in each for each in ends.values()) == 1
    }


def _beside(tags: list[str], pressure: str | None) -> str | None:
    """The only tag with the numbers of that pressure's, as FT-101 has those of PT-101."""
    numbers = re.findall(r"\d+", pressure or "")
    alike = [tag for tag in tags if numbers and re.findall(r"\d+", tag) == numbers]
    return alike[0] if len(alike) == 1 else None


def _roles(
    found: Mapping[Measured, list[str]], units: Mapping[str, str | None], evidence: Evidence
) -> dict[str, str]:
    pressures, flows, temperatures = found["pressure"], found["flow"], found["temperature"]
    # A pump's outlet is a line's inlet.
    of_the_line = [tag for tag in pressures if not _has_word(tag, f"{_OF_A_PUMP}|pump")]
    roles = _by_name(of_the_line, "pressure") | _by_name(flows, "flow")
    if len(pressures) == len(of_the_line) == 2 and len({units[tag] for tag in pressures}) == 1:
        votes = [evidence(pressures[0], pressures[1], flow) for flow in flows[:4]]
        # The difference from inlet to outlet grows with the flow.
        for sign, ends in ((1, pressures), (-1, pressures[::-1])):
            if votes and min(sign * vote for vote in votes) > _CLEAR_CORRELATION:
                roles |= dict(zip(("inlet_pressure", "outlet_pressure"), ends, strict=True))
    if len(pressures) < len(_ENDS) and len(found["difference"]) == 1:
        roles["differential_pressure"] = found["difference"][0]
    for end in _ENDS:
        rest = [tag for tag in flows if tag not in roles.values()]
        if flow := _beside(rest, roles.get(f"{end}_pressure")):
            roles.setdefault(f"{end}_flow", flow)
    if len(flows) == 1 and flows[0] not in roles.values():
        roles["inlet_flow"] = flows[0]
    if temperature := (
        _by_name(temperatures, "temperature").get("inlet_temperature")
        or _beside(temperatures, roles.get("inlet_pressure"))
        or (temperatures[0] if len(temperatures) == 1 else None)
    ):
        roles["temperature"] = temperature
    return roles


def starter(
    tags: Mapping[str, str | None],
    evidence: Evidence = lambda inlet, outlet, flow: 0.0,
    remarks: Sequence[str] = (),
    counters: Collection[str] = (),
    section_keys: Mapping[str, str] | None = None,
    sensor_keys: Mapping[str, Mapping[str, str]] | None = None,
) -> str:
    """The TOML text. What an export cannot show is left as "?", which the loader rejects.

    `tags` maps each tag to its stated unit, which is ignored for `counters`. `section_keys`
    and `sensor_keys` (by tag) are copied in unchanged.
    """
    found: dict[Measured, list[str]] = {measured: [] for measured in _KINDS}
    for tag, unit in tags.items():
        if measured := measures(tag, unit):
            found[measured].append(tag)
    roles, sensors = _roles(found, tags, evidence), []
    for measured, candidates in found.items():
        ends = _ROLES.get(measured) or [f"{end}_{measured}" for end in _ENDS]
        free = [tag for tag in candidates if tag not in roles.values()]
        for role in ends if candidates or measured != "difference" else ():
            if tag := roles.get(role, ""):
                known = find_unit(tags[tag] or "", *_KINDS[measured]) and tag not in counters
                sensor = {"tag": tag, "unit": tags[tag] if known else "?"}
                line = f"{role} = {toml_value({**sensor, **(sensor_keys or {}).get(tag, {})})}"
            elif measured == "temperature" and not free:
                line = 'temperature = { value = "? degC" }'
            else:
                optional = {
                    "flow": role == ends[-1] or ends[-1] in roles,
                    "pressure": "differential_pressure" in roles,
                    "difference": True,
                }.get(measured, False)
                line = "# " * optional + f'{role} = {{ tag = "?", unit = "?" }}'
                line += f"  # one of {listing(free, 6)}" * bool(free)
            sensors.append(line)
    return "\n".join(
        [
            '# Replace each "?", and check the tags, which are chosen by their names and readings.',
            *(
                f"# {listing([remark]) if not remark.isprintable() else remark}"
                for remark in remarks
            ),
            "",
            "[input]",
            '# timezone = "Europe/Berlin"  # for times that carry no offset',
            "",
            "[[section]]",
            'id = "section-1"',
            'length = "? km"',
            'diameter = "? mm"  # inner, as built',
            'inlet_elevation = "? m"  # of the pressure transmitters',
            'outlet_elevation = "? m"',
            'fluid = "water"',
            '# branches = [{ at = "4 km", share = 1 }]  # unmetered offtakes or inflows',
            '# branches = [{ at = "4 km", flow = { tag = "FT-3", unit = "m3/h" } }]  # metered',
            '# only_when = [{ tag = "XV-1", equals = "open" }]',
            *(f"{key} = {toml_value(value)}" for key, value in (section_keys or {}).items()),
            "",
            "[section.sensors]",
            *sensors,
            '# In place of tag, a sum: tags = ["FT-1", "FT-2"], minus = ["FT-3"]',
            "# Where reading * scale + offset is in the unit: scale = 0.05, offset = 1.2",
            "",
            "# Tags found:",
            *(f"#   {toml_value(tag)}" for tag in list(tags)[:_LISTED]),
            "",
        ]
    )
