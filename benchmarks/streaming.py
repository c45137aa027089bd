"""The service on real servers: python -m benchmarks.streaming [WORK]...

WORK is rate, idle, fleet, workers or delay. CPU time is that of the whole process.
"""

import json
import re
import statistics
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from kafka import KafkaProducer

from benchmarks.measuring import HEADER, measured, row
from pipedrift.offline.simulation.line import TAGS, Line
from tests.support.environment import PIPEDRIFT
from tests.support.influxdb import Database, InfluxServer
from tests.support.kafka import Kafka, Noida, Tansu
from tests.support.service import Site

INTERVAL = 10  # seconds between a tag's readings: 450 readings to each window
MESSAGES, ROUNDS = 4_500_000, 3
CLIENTS = ("confluent-kafka", "kafka-python")
PEER = (sys.executable, "-m", "benchmarks.peers")


@contextmanager
def running_site(sections, broker=Tansu, **section):
    fleet = SimpleNamespace(
        tables=[Line(section=section).section_table(f"s{n}", f"s{n}.") for n in range(sections)],
        readings=(),
    )
    with (
        tempfile.TemporaryDirectory() as name,
        broker(Path(name, "broker")) as server,
        InfluxServer(Path(name, "influx")) as influx,
        Site(Path(name), fleet, Kafka(server.address), Database(influx.url), 8) as site,
    ):
        del site.tables["kafka"]["partitions"], site.tables["kafka"]["checkpoint_interval"]
        site.tables["kafka"]["session_timeout"] = "10 s"  # Tansu takes half of it over a join
        site.tables["log"] = {"format": "json"}
        yield site


def fill(site, count):
    """One JSON reading a message, keyed by its tag. librdkafka is only the quicker producer."""
    from confluent_kafka import Producer

    sections = len(site.tables["section"])
    line = Line(days=count / sections / 5 * INTERVAL / 86400, interval=INTERVAL, stops=0)
    times, table = line.record()
    stamps = np.datetime_as_string(times.astype("datetime64[ms]"), "s", "UTC").tolist()
    producer = Producer({"bootstrap.servers": site.kafka.address, "linger.ms": 50, "log_level": 2})
    for stamp, values in zip(stamps, table.T.tolist(), strict=True):
        for n in range(sections):
            for tag, value in zip(TAGS, values, strict=True):
                text = f'{{"tag":"s{n}.{tag}","time":"{stamp}","value":{value}}}'
                producer.produce(site.kafka.topic, text, f"s{n}.{tag}")
        if len(producer) > 40_000:
            producer.flush()
    producer.flush()
    return len(stamps) * sections * 5


def since_joining(logs):
    """Seconds from the first partition taken until now. A test broker is slow to form a group."""
    entries = map(json.loads, re.findall(r'^\{.*"Routing [1-9].*', logs, re.MULTILINE))
    return time.time() - min(datetime.fromisoformat(each["time"]) for each in entries).timestamp()


def one_worker(site, count, **kafka):
    """From its start to its exit, under a prefix of its own."""
    site.tables["kafka"]["prefix"] += "-next"
    usage = measured(*PIPEDRIFT, "run", site.config(**kafka), "--until-idle")
    assert f"Read {count:,} readings" in usage.printed, usage.printed
    assert site.database.count("estimate") >= count / 450 / 2
    return usage


def rate():
    """Start-up is what a run on an empty topic costs."""
    with running_site(200) as site:
        start_up = {each: one_worker(site, 0, client=each).cpu_seconds for each in CLIENTS}
        count, source = fill(site, MESSAGES), (site.kafka.address, site.kafka.topic)
        for client, target in zip(CLIENTS, ("a third", ""), strict=True):
            rounds = [
                (
                    count / (one_worker(site, count, client=client).cpu_seconds - start_up[client]),
                    count / float(measured(*PEER, client, *source, count).printed),
                )
                for _ in range(ROUNDS)
            ]
            ours, bare = np.median(rounds, axis=0)
            figures = f"{ours:,.0f} messages a CPU second", f"its bare loop: {bare:,.0f}"
            row(f"200 sections, on {client}", *figures, ours / bare, target)


def idle():
    """On a broker that answers an empty fetch at once."""
    with running_site(200, Noida) as site:
        for client in CLIENTS:
            worker = site.start(client=client)
            worker.said("(?s)Routing.*Identifying|Identifying.*Routing")
            time.sleep(8)
            before = _cpu_seconds(worker)
            time.sleep(20)
            share = (_cpu_seconds(worker) - before) / 20
            row(f"An idle worker, on {client}", f"{share:.1%} of a core", "", share)
            worker.stop()


def _cpu_seconds(worker):
    text = worker.get("/metrics").data.decode()
    return float(re.search(r"^process_cpu_seconds_total (.*)", text, re.MULTILINE)[1])


def fleet():
    """Checkpoints go by the clock, so a busy machine would add some. Only the last one counts."""
    usages = []
    for sections in (10_000, 1000):
        with running_site(sections) as site:
            count = fill(site, 9_000_000)
            usages.append(one_worker(site, count, checkpoint_interval="10 min"))
    costs = (f"{each.cpu_seconds / count * 1e6:.1f} µs a reading" for each in usages)
    ratio = usages[0].cpu_seconds / usages[1].cpu_seconds
    row("10,000 sections beside 1,000: CPU", *costs, ratio, "at most 1.5")
    sizes = (f"{each.megabytes:,.0f} MB" for each in usages)
    ratio = usages[0].megabytes / usages[1].megabytes
    row("10,000 sections beside 1,000: memory", *sizes, ratio, "under 2 GB")


def workers():
    rates, costs = [], []
    with running_site(1000) as site:
        count = fill(site, MESSAGES)
        for number in (2, 1):
            site.tables["kafka"]["prefix"] += "-next"
            team = [site.start() for _ in range(number)]
            # Each section's last window stays open.
            wanted = {"messages_total": count, "windows_total": count / 450 - 1000}
            while any(sum(w.metric(name) for w in team) < wanted[name] for name in wanted):
                time.sleep(1)  # seldom, as each answer costs the worker time
            rates.append(count / since_joining("".join(each.log.read_text() for each in team)))
            costs.append(sum(map(_cpu_seconds, team)) / count * 1e6)
            for worker in team:
                worker.stop()
    row("two workers beside one", *(f"{x:,.0f} a second" for x in rates), rates[0] / rates[1])
    row("their CPU time", *(f"{x:.1f} µs a message" for x in costs), costs[0] / costs[1])


def delay():
    """From the end of a window, on the wall clock, until a query finds its sample."""
    with running_site(20, window="5 s", settling_time="0 s") as site:
        site.tables["input"] = {"lateness": "0 s"}
        site.start().said("(?s)Routing.*Identifying|Identifying.*Routing")
        _, table = Line(days=0.01, interval=1, stops=0).record()
        query = "SELECT last(schema) FROM pipedrift_sample GROUP BY section"
        seen = {}
        with closing(KafkaProducer(bootstrap_servers=site.kafka.address)) as producer:
            for values in table.T[:90].tolist():
                now = int(time.time()) + 1
                while time.time() < now - 0.05:
                    for each in site.database.query(query):
                        seen.setdefault((each["section"], each["time"]), time.time())
                    time.sleep(0.03)
                time.sleep(max(now - time.time(), 0))
                for n in range(20):
                    for tag, value in zip(TAGS, values, strict=True):
                        reading = {"tag": f"s{n}.{tag}", "time": now, "value": value}
                        producer.send(site.kafka.topic, json.dumps(reading).encode(), tag.encode())
    delays = [found - end / 1000 for (_, end), found in seen.items()]
    print(
        f"\nFrom a window's close to its point in InfluxDB: median {statistics.median(delays):.1f} "
        f"s, at most {max(delays):.1f} s, over {len(delays)} windows."
    )


if __name__ == "__main__":
    print(HEADER)
    for work in (rate, idle, fleet, workers, delay):
        if work.__name__ in sys.argv or len(sys.argv) == 1:
            work()
