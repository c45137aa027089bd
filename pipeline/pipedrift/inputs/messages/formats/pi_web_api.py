"""The PI Web API's streams, alone or in sets."""

from collections.abc import Iterator
from typing import Any

from pipedrift.inputs.messages.payload import JsonFormat
from pipedrift.inputs.messages.qualifiers import qualifiers_of
from pipedrift.inputs.messages.raw import Envelope, RawReading, Unreadable, objects

# A stream states these once for all its values.
_INHERITED = ("Name", "Path", "WebId", "UnitsAbbreviation", "Type")
_METADATA = ("Substituted", "Annotated", "Links")
_OWN_FIELDS = (*_INHERITED, "Timestamp", "Value", "Good", "Errors", *_METADATA)
_OTHER_SUMMARIES = (
    "Total",
    "Minimum",
    "Maximum",
    "Range",
    "Count",
    "PercentGood",
    "StdDev",
    "PopulationStdDev",
    "TotalWithUOM",
)


class PiWebApi(JsonFormat):
    def readings(self, message: Any, envelope: Envelope) -> Iterator[RawReading]:
        return self._walk(message, {}, envelope.key)

    def _walk(self, node: Any, outer: dict[str, Any], key: str | None) -> Iterator[RawReading]:
        for each in objects(node, 'a PI Web API stream with "Items"'):
            # An element's path is not that of its attributes.
            stream = {} if each.get("Name") and "Timestamp" not in each else dict(outer)
            stream |= {name: each[name] for name in _INHERITED if each.get(name)}
            value = each.get("Value")
            if "Items" in each:
                yield from self._walk(each["Items"], stream, key)
            elif isinstance(value, dict) and "Timestamp" in value:
                yield from self._walk(value, stream, key)
            else:
                yield self._reading(each, stream, key)

    def _reading(self, item: dict[str, Any], stream: dict[str, Any], key: str | None) -> RawReading:
        name, path = stream.get("Name") or key, str(stream.get("Path", ""))
        point = path.rpartition("\\")[2]  # \\server\point, or \\server\database\element|attribute
        tag = self.tag_among([path, point, stream.get("WebId"), name], name or path or None)
        value = item.get("Value")
        if isinstance(value, dict):  # a digital state, whose code is never a reading
            value = None
        elif stream.get("Type") in _OTHER_SUMMARIES:
            value = Unreadable(f"a summary of type {stream['Type']!r:.40} is no reading")
        more = qualifiers_of(item, self, _OWN_FIELDS, lenient=True)
        good = False if item.get("Errors") else (item.get("Good"), *more.quality)
        unit, origin = stream.get("UnitsAbbreviation"), (("Path", path.lower()),) if path else ()
        return RawReading(tag, item.get("Timestamp"), value, good, unit, None, origin, more.others)
