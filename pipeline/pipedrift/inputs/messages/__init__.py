"""Kafka messages as gateways send them."""

from pipedrift.inputs.messages.decoder import Decoded, Decoder, Refusal
from pipedrift.inputs.messages.source_log import SourceLog

__all__ = ["Decoded", "Decoder", "Refusal", "SourceLog"]
