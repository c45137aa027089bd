"""`pipedrift demo`."""

from pathlib import Path
from typing import Annotated

import typer

from pipedrift.cli.options import OutFolder
from pipedrift.cli.progress import progress


def demo(
    out: OutFolder = Path("demo-results"),
    live: Annotated[
        bool, typer.Option("--live", help="Watch a simulated feed, and serve its page instead.")
    ] = False,
) -> None:
    """Simulate four lines that foul and are cleaned, run the whole chain, and rank them."""
    if live:
        _watch_a_feed()
        return
    from pipedrift.config.loader import load_settings
    from pipedrift.errors import InputError
    from pipedrift.inputs.files import read_exports
    from pipedrift.offline.replay import Collector, run_replay
    from pipedrift.offline.simulation import demo as simulated
    from pipedrift.offline.summary import Tally
    from pipedrift.outputs.files import CsvSink
    from pipedrift.report.sink import ReportSink

    if theirs := simulated.files_in_the_way(out):
        raise InputError(
            f"{theirs} is not the demo's own, and would be replaced; give another --out"
        )
    tally, collector, files = Tally(), Collector(), CsvSink(out)
    with progress("Simulating and replaying") as show:
        config, readings = simulated.write_input(out)
        settings = load_settings(config)
        report = ReportSink(settings, out / "report.html", simulated.story(), [readings])
        run_replay(
            settings,
            read_exports([readings], settings, tally, show),
            [files, report, collector],
            tally,
        )
    truth = simulated.beside_truth(collector.results.estimates)
    print(simulated.story(), tally.text(settings), truth, sep="\n\n", end="\n\n")
    print(f"Open {out / 'report.html'}", tally.ranking(settings), sep="\n\n")
    tally.raise_failures()


def _watch_a_feed() -> None:
    """Runs in a temporary folder: the feed's times follow the clock, so it cannot be reused."""
    import secrets
    import tempfile
    import threading

    from pydantic import SecretStr

    from pipedrift.config.connections.http import HttpSettings
    from pipedrift.config.loader import load_settings
    from pipedrift.config.settings import Settings
    from pipedrift.offline.simulation.live_feed import STORY, LiveFeed
    from pipedrift.service.logs import configure_logging
    from pipedrift.service.watch.process import run_watch

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        feed, token = LiveFeed(Path(folder)), secrets.token_urlsafe(9)
        # Nothing from the environment, which may name real receivers.
        http = HttpSettings(port=0, write_token=SecretStr(token))
        settings = Settings(section=load_settings(feed.config).section, http=http)
        configure_logging(settings.log)
        print(f"{STORY}\nThe page's forms take the token {token}. Ctrl+C ends it.", flush=True)
        threading.Thread(target=feed.run, name="feed", daemon=True).start()
        run_watch(settings, feed.exports, Path(folder, "results"))
