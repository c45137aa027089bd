"""What `pipedrift check` asks of Kafka: whether `run` would start, and what it would change."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from pipedrift.config.settings import Settings
from pipedrift.engine.stored.edits import foresee
from pipedrift.errors import CheckpointError, ServerError
from pipedrift.notation.text import counted
from pipedrift.service.checkpointing import checkpoints
from pipedrift.service.checkpointing.checkpoint_log import latest_values
from pipedrift.service.kafka import Admin, Reader, check_options, client_name
from pipedrift.service.kafka.refusals import wrong_session_timeout
from pipedrift.service.topics import (
    common_partition_count,
    compaction_warnings,
    needed_topics,
    topic_name,
)

_ON_OWN_TOPICS = ("READ", "WRITE", "DESCRIBE_CONFIGS")
_MOST_EDITS_SHOWN = 20


def check_kafka(settings: Settings) -> list[str]:
    """What was found, a sentence each. Changes nothing; raises ServerError or ConfigError."""
    check_options(kafka := settings.kafka)
    lines = [f"Kafka at {kafka.bootstrap_servers} answers; `run` will use {client_name(kafka)}."]
    with closing(Admin(kafka)) as admin:
        lines.append(_check_access(settings, admin))
        sources = admin.source_partition_counts()
        found = admin.partition_counts(list(needed_topics(settings)))
        common_partition_count(settings, found)
        warnings = compaction_warnings(settings, admin, found)
        limits = admin.session_limits(kafka.source[0].topic)
    if limits and not limits[0] <= kafka.session_timeout <= limits[1]:
        raise wrong_session_timeout(kafka, f"{limits[0]:g} s to {limits[1]:g} s")
    lines += [f"Topic {topic} has {counted(n, 'partition')}." for topic, n in sources.items()]
    lines += [f"Warning: {each}" for each in warnings]
    edits = list(_foreseen_edits(settings, found))
    lines += edits[:_MOST_EDITS_SHOWN]
    if rest := edits[_MOST_EDITS_SHOWN:]:
        lines.append(f"({counted(len(rest), 'more section')} like these.)")
    return lines


def _check_access(settings: Settings, admin: Admin) -> str:
    kafka, own = settings.kafka, list(needed_topics(settings))
    needed: dict[str, tuple[str, ...]] = {source.topic: ("READ",) for source in kafka.source}
    needed |= dict.fromkeys(own, _ON_OWN_TOPICS)
    if not (allowed := admin.topic_operations(list(needed))):
        return "This broker does not show its ACLs, so they were not checked."
    lacking = {
        topic: [each for each in needed[topic] if each not in allowed[topic]] for topic in allowed
    }
    existing = admin.partition_counts([topic for topic in own if allowed.get(topic, True)])
    for topic in own:
        if topic not in existing and not admin.may_create(topic):
            lacking.setdefault(topic, []).append("CREATE")
    missing = [f"{', '.join(each)} on the topic {topic}" for topic, each in lacking.items() if each]
    for group in (f"{kafka.prefix}.route", f"{kafka.prefix}.identify"):
        if (operations := admin.group_operations(group)) is not None and "READ" not in operations:
            missing.append(f"READ on the group {group}")
    if missing:
        raise ServerError(
            f"Kafka at {kafka.bootstrap_servers} lacks ACLs that `run` needs:\n  "
            + "\n  ".join(missing)
            + f"\nGrant them on the sources, and on the prefix '{kafka.prefix}.'."
        )
    return "The ACLs allow all that `run` needs."


def _foreseen_edits(settings: Settings, topics: Mapping[str, int]) -> Iterator[str]:
    """What this configuration would do to the baselines in the checkpoints."""
    topic = topic_name(settings, "checkpoints")
    if topic not in topics:
        return
    with closing(Reader(settings.kafka)) as reader:
        for number in range(topics[topic]):
            latest = latest_values(reader.read((topic, number)))
            for name in (key.decode(errors="replace") for key in latest):
                if not (section := settings.sections_by_id.get(name)):
                    continue
                try:
                    saved = checkpoints.checkpoint_of(name, latest)
                    if saved and saved.snapshot and (edit := foresee(section, saved.snapshot)):
                        yield f"Section {name}: {edit}"
                except CheckpointError as error:
                    release = checkpoints.written_by(latest[name.encode()])
                    yield f"Section {name}: `run` will refuse its checkpoint{release}, as {error}."
