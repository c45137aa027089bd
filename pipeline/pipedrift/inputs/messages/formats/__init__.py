"""The formats of messages, each from bytes to raw readings."""

from collections.abc import Container

from pipedrift.config.connections.limits import Limits
from pipedrift.config.connections.source import Source
from pipedrift.inputs.messages.formats.line_protocol import LineProtocol
from pipedrift.inputs.messages.formats.opcua import OpcUa
from pipedrift.inputs.messages.formats.pi_web_api import PiWebApi
from pipedrift.inputs.messages.formats.plugin import PluginFormat
from pipedrift.inputs.messages.formats.simple import BareValue, Kepware, Native
from pipedrift.inputs.messages.formats.site_json import SiteJson
from pipedrift.inputs.messages.formats.telegraf import TelegrafJson
from pipedrift.inputs.messages.raw import MessageFormat
from pipedrift.inputs.messages.source_log import SourceLog

_TEXT_FORMATS: dict[str, type[MessageFormat]] = {
    "native": Native,
    "line-protocol": LineProtocol,
    "telegraf-json": TelegrafJson,
    "kepware": Kepware,
    "opcua-json": OpcUa,
    "pi-web-api": PiWebApi,
    "json": SiteJson,
    "value": BareValue,
}


def format_of(
    source: Source, tags: Container[str], limits: Limits, log: SourceLog | None
) -> MessageFormat:
    """The reader of a source's format. A binary one's library is imported only now."""
    if source.schema_registry:
        from pipedrift.inputs.messages.formats.avro import Avro

        return Avro(source, tags, limits)
    if source.format == "sparkplug":
        from pipedrift.inputs.messages.formats.sparkplug.reader import Sparkplug

        return Sparkplug(source, tags, limits, log)
    return _TEXT_FORMATS.get(source.format, PluginFormat)(source, tags, limits)
