"""`pipedrift demo`."""

from pathlib import Path

from pipedrift.cli.options import OutFolder
from pipedrift.cli.progress import progress


def demo(out: OutFolder = Path("demo-results")) -> None:
    """Simulate three lines that foul and are cleaned, run the whole chain, and rank them."""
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
        report = ReportSink(settings, out / "report.html", simulated.story())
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
