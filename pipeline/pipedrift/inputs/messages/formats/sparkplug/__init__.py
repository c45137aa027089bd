"""Sparkplug B: Protobuf payloads whose Kafka key is their MQTT topic."""
