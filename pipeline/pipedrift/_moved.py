"""Keeps modules importable under the names that they were released with."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Below `pipedrift`. A package takes its modules along, unless they have a line of their own.
MOVED = {
    "alerting": "engine.alerting",
    "alerting.book": "engine.alerting.lifecycle",
    "alerting.readings": "engine.alerting.operation",
    "comparing": "offline.compare",
    "config.alerts": "config.pipeline.alerts",
    "config.compact": "config.files.compact",
    "config.fleet": "config.files.section_table",
    "config.http": "config.connections.http",
    "config.influxdb": "config.connections.influxdb",
    "config.input": "config.connections.input",
    "config.kafka": "config.connections.kafka",
    "config.limits": "config.connections.limits",
    "config.log": "config.connections.log",
    "config.oauth": "config.connections.oauth",
    "config.only_when": "config.pipeline.only_when",
    "config.plan": "config.pipeline.plan",
    "config.problems": "config.files.problems",
    "config.receivers": "config.connections.receivers",
    "config.section": "config.pipeline.section",
    "config.section_table": "config.files.section_table",
    "config.sensors": "config.pipeline.sensors",
    "config.source": "config.connections.source",
    "config.starter": "config.files.starter",
    "config.toml_file": "config.files.toml_file",
    "config.watch": "config.connections.watch",
    "config.writing": "config.files.writing",
    "fitting": "offline.fit",
    "health": "clients.health",
    "identification": "engine.identification",
    "identification.baseline": "engine.history.course",
    "identification.noise": "engine.history.model",
    "identification.steps": "engine.history.changes",
    "identification.tracker": "engine.following",
    "identification.zero": "engine.history.changes",
    "influx": "clients.influx",
    "inputs.files.cells": "inputs.files.rows.cells",
    "inputs.files.containers": "inputs.files.formats.containers",
    "inputs.files.delimited": "inputs.files.formats.delimited",
    "inputs.files.moments": "inputs.files.rows.timestamps",
    "inputs.files.names": "inputs.titles",
    "inputs.files.numbers": "inputs.files.rows.numbers",
    "inputs.files.opening": "inputs.files.formats.opening",
    "inputs.files.reader": "inputs.files.rows.reader",
    "inputs.files.stream": "inputs.files.formats.stream",
    "inputs.files.table": "inputs.files.formats.grid",
    "inputs.files.wall_clock": "inputs.files.rows.wall_clock",
    "inputs.messages.line_protocol": "inputs.messages.formats.line_protocol",
    "inputs.messages.metrics": "inputs.messages.formats.telegraf",
    "inputs.messages.plain_native": "inputs.messages.native_poll",
    "inputs.messages.shapes": "inputs.messages.formats",
    "monitoring": "engine",
    "monitoring.moment": "engine.estimating",
    "monitoring.snapshot": "engine.stored.snapshot",
    "readings": "engine.readings",
    "replaying": "offline.replay",
    "report.digest": "report.excerpt",
    "report.plots": "report.curves",
    "results": "engine.results",
    "sampling": "engine.sampling",
    "sampling.balance": "engine.sampling.detectors.imbalance",
    "sampling.fluid": "engine.sampling.fluids.units",
    "sampling.instruments": "engine.sampling.detectors.sensor_health",
    "sampling.linefill": "engine.sampling.fluids.linefill",
    "sampling.slack": "engine.checks.slack",
    "sampling.steadiness": "engine.checks.steadiness",
    "sampling.table": "engine.sampling.steady_points",
    "service.checkpoint_log": "service.checkpointing.checkpoint_log",
    "service.checkpoints": "service.checkpointing.checkpoints",
    "service.courier": "service.delivery.notifier",
    "service.dead_letters": "service.routing.dead_letters",
    "service.early_alerts": "service.late_data.early_alerts",
    "service.fleet": "service.delivery.latest",
    "service.frames": "service.routing.frames",
    "service.gaps": "service.late_data.gaps",
    "service.identifier": "service.identifying.identifier",
    "service.kafka.consumer": "service.kafka.member",
    "service.lines": "service.identifying.lines",
    "service.look_ahead": "service.late_data.look_ahead",
    "service.metrics": "service.telemetry",
    "service.outbox": "service.delivery.outbox",
    "service.router": "service.routing.router",
    "service.routing_tables": "service.routing.routing_tables",
    "service.shard": "service.identifying.shard",
    "service.shard_store": "service.checkpointing.shard_store",
    "service.shared": "service.options",
    "service.source_positions": "service.routing.source_positions",
    "service.source_topic": "service.routing.source_topic",
    "service.watermark": "service.late_data.watermark",
    "service.writer": "service.delivery.writer",
    "simulation": "offline.simulation",
    "summary": "offline.summary",
    "text": "notation.text",
    "times": "notation.times",
    "web": "clients.web",
}


def present_name(name: str) -> str | None:
    """Where a module that has moved is now. None for any other name."""
    root, _, old = name.partition(".")
    rest = ""
    while root == "pipedrift" and old:
        if old in MOVED:
            return f"{root}.{MOVED[old]}{rest}"
        old, _, last = old.rpartition(".")
        rest = f".{last}{rest}"
    return None


class MovedModules:
    """An import hook. Both names give one module, so its classes exist only once."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if present_name(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """A placeholder will do."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(present_name(module.__name__) or "")
