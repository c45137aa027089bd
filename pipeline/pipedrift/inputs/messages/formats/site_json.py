"""A site's own JSON: one tag for each key, or records as the source's paths describe them."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from pipedrift.inputs.messages.formats import connect
from pipedrift.inputs.messages.payload import JsonFormat
from pipedrift.inputs.messages.qualifiers import (
    Qualifiers,
    fields_by_tag,
    meaning_of,
    qualified_field,
    qualifiers_of,
)
from pipedrift.inputs.messages.raw import Envelope, RawReading, Unreadable, lacking, objects
from pipedrift.inputs.titles import is_measurement_time

_TIME_KEYS = ("time", "timestamp", "ts", "t", "datetime", "_time", "@timestamp")
_VALUE_KEYS = ("value", "val", "v")
_AVRO_UNION_KEYS = ({"double"}, {"float"}, {"int"}, {"long"}, {"string"}, {"boolean"})
_ABSENT: Any = object()


class SiteJson(JsonFormat):
    def readings(self, message: Any, envelope: Envelope) -> Iterator[RawReading]:
        source, change = self.source, message
        if connect.has_schema(message):
            change = connect.typed(message["payload"], message["schema"], bool(source.timezone))
            from_the_top = any(path.partition(".")[0] == "payload" for path in source.paths)
            message = {"payload": change} if from_the_top else change
        if change is None or connect.is_deletion(change):
            return
        records = _at(message, source.records_path) if source.records_path else message
        if source.records_path and (records is _ABSENT or records is None):
            raise lacking("records_path", source.records_path)
        outer = Qualifiers()
        if source.records_path and isinstance(message, dict):
            outer = qualifiers_of(message, self, self._claimed(message), wide=True)
        for record in objects(records, f"objects at {source.records_path or 'the top'}"):
            yield from self._record(record, message, outer, envelope.key)

    def _record(
        self, record: dict[str, Any], message: Any, outer: Qualifiers, key: str | None
    ) -> Iterator[RawReading]:
        source, find = self.source, partial(_in_either, record, message)
        time = self._configured("time_path", find) if source.time_path else self._time(record)
        if time is None and isinstance(message, dict):
            time = self._time(message)
        if time is None:
            time = Unreadable("no time in the message; set the source's time_path", "time")
        values = self._configured("value_path", partial(_at, record), record)
        wide = not source.tag_path and isinstance(values, dict) and not _is_one_value(values)
        if values is not record:
            # Any object on the path to the value may carry its quality or unit.
            for holder in _holders(record, source.value_path or ""):
                outer = qualifiers_of(holder, self, self._claimed(holder), wide=wide, outer=outer)
        if wide:
            found = self._wide(values, "", time, outer)
        elif source.tag_path:
            found = iter([self._single(self._configured("tag_path", find), values, time, outer)])
        elif isinstance(values, Unreadable):
            raise values
        else:
            found = iter([self._single(key, values, time, outer)])
        stated = {"quality": self._quality(find)} if source.quality_path else {}
        if source.unit_path:
            stated["unit"] = self._configured("unit_path", find)
        for each in found:
            if source.tag_template and not isinstance(each.tag, Unreadable):
                stated["tag"] = self._named(each.tag, find)
            yield each._replace(**stated) if stated else each

    def _wide(
        self, node: dict[str, Any], prefix: str, time: Any, outer: Qualifiers
    ) -> Iterator[RawReading]:
        own = fields_by_tag(node, self)
        read = {
            *self._claimed(node, paths=False),
            *(key for key in node if own and qualified_field(key, self)),
        }
        qualifiers = qualifiers_of(node, self, read, wide=True, outer=outer)
        for key, value in node.items():
            name = prefix + key
            if value is None:  # which is how a wide record leaves a tag out
                continue
            if not self.is_tag(name) and self._describes_others(key, name):
                continue
            if isinstance(value, dict) and not self.is_tag(name) and not _is_one_value(value):
                yield from self._wide(value, f"{name}.", time, qualifiers)
                continue
            beside = own.get(key.strip(), {})
            if prefix and key.lower() in _VALUE_KEYS:
                beside = node
            its = (
                qualifiers_of(beside, self, (key, *_TIME_KEYS), outer=qualifiers)
                if beside
                else qualifiers
            )
            yield self._single(name, value, time, its)

    def _single(self, tag: Any, value: Any, time: Any, qualifiers: Qualifiers) -> RawReading:
        """One tag's value, which may be an object with a quality and a time of its own."""
        if isinstance(value, dict) and not _is_one_value(value):
            keys = [key for key in value if key.lower() in _VALUE_KEYS]
            qualifiers = qualifiers_of(
                value, self, {*keys, *self._claimed(value, paths=False)}, outer=qualifiers
            )
            if not self.source.time_path:
                time = self._time(value) or time
            value = value[keys[0]] if len(keys) == 1 else value
        value = _plain(value)
        if isinstance(value, dict) and connect.is_variable_scale_decimal(value):
            value = connect.decimal(value["value"], value["scale"])
        elif isinstance(value, str | bytes) and self.source.decimal_scale is not None:
            value = connect.decimal(value, self.source.decimal_scale)
        return qualifiers.reading(tag, time, value)

    def _describes_others(self, key: str, name: str) -> bool:
        if name in self.source.paths or key in self.source.ignore_fields:
            return True
        if self.source.tag_template:  # any name may then be part of a tag
            return key.lower() in _TIME_KEYS and len(key) > 1
        return bool(
            key.lower() in _TIME_KEYS or meaning_of(key, self) or qualified_field(key, self)
        )

    def _claimed(self, holder: dict[str, Any], paths: bool = True) -> set[str]:
        """The fields that are read as the time, or by a path, such as a tag in `device`."""
        chosen = self.source.time_path
        times = (
            k for k in holder if k.lower() in _TIME_KEYS or (chosen and is_measurement_time(k))
        )
        return {*times, *self._path_keys} if paths else set(times)

    @cached_property
    def _path_keys(self) -> set[str]:
        return {key for path in self.source.paths for key in (path, *path.split("."))}

    def _named(self, tag: Any, find: Any) -> Any:
        return self.templated_tag(lambda name: tag if name in ("tag", "field") else find(name))

    def _configured(self, key: str, find: Any, otherwise: Any = None) -> Any:
        if not (path := getattr(self.source, key)):
            return otherwise
        return lacking(key, path) if (found := find(path)) is _ABSENT else _plain(found)

    def _quality(self, find: Any) -> Any:
        if (mark := self._configured("quality_path", find)) is not None:
            return mark
        if "null" in (self.source.good_quality or ()):
            return None
        return Unreadable(
            f'{self.source.quality_path!r} is null; if that means good, list "null" in the '
            "source's good_quality",
            "missing_field",
        )

    def _time(self, record: dict[str, Any]) -> Any:
        """The one field that is named like a time."""
        keys = [
            key
            for key, given in record.items()
            if key.lower() in _TIME_KEYS
            and given is not None
            and not (self.is_tag(key) or key in self.source.ignore_fields)
        ]
        # Beside a time with a full name, T is a temperature.
        keys = [key for key in keys if key != "T"] or keys
        if any(record[key] != record[keys[0]] for key in keys[1:]):
            names = " and ".join(map(repr, keys))
            return Unreadable(f"{names} may each be the time; set the source's time_path", "time")
        return _plain(record[keys[0]]) if keys else None


def _is_one_value(node: dict[str, Any]) -> bool:
    return _plain(node) is not node or connect.is_variable_scale_decimal(node)


def _plain(node: Any) -> Any:
    """Avro's JSON wraps an optional value in its type's name."""
    if isinstance(node, dict) and len(node) == 1 and set(node) in _AVRO_UNION_KEYS:
        return next(iter(node.values()))
    return node


def _in_either(record: Any, message: Any, path: str) -> Any:
    return _at(message, path) if (found := _at(record, path)) is _ABSENT else found


def _at(node: Any, path: str) -> Any:
    if isinstance(node, dict) and path in node:
        return node[path]
    for key in path.split("."):
        if isinstance(node, list) and key.isdecimal() and int(key) < len(node):
            node = node[int(key)]
        else:
            node = node.get(key, _ABSENT) if isinstance(node, dict) else _ABSENT
    return node


def _holders(record: dict[str, Any], path: str) -> Iterator[dict[str, Any]]:
    """The record, and each object in it through which the path leads."""
    yield record
    keys = path.split(".")
    for count in range(1, len(keys)):
        if isinstance(holder := _at(record, ".".join(keys[:count])), dict):
            yield holder
