"""How long the live page of 1,000 sections takes to open: python -m benchmarks.page

Each section has three days of results and an open leak alert. No page comes from the cache.
"""

import statistics
import tempfile
import time
from pathlib import Path

from tests.support.browser import opened
from tests.support.watch import LEAKING, Station

SECTIONS, ROUNDS, TARGET_SECONDS = 1000, 5, 2.0
_CACHE_SECONDS = 5.5


def main():
    with tempfile.TemporaryDirectory() as folder, Station(Path(folder)) as station:
        keys = {"window": "1 h", "energy_price": 0.2}
        station.tables["section"] = [LEAKING.section_table(f"s{n}") | keys for n in range(SECTIONS)]
        del station.tables["watch"]
        station.end_now()
        station.drop("all.csv", station.frame)
        station.once()
        report = station.out / "report.html"
        written, process, seconds = report.stat().st_mtime, station.start(), []
        while report.stat().st_mtime == written:  # the work of a start
            time.sleep(1)
        with opened(f"{process.url}/healthz", expected=("favicon", "404")) as page:
            for _ in range(ROUNDS):
                time.sleep(_CACHE_SECONDS)
                start = time.perf_counter()
                page.goto(f"{process.url}/")
                page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
                seconds.append(time.perf_counter() - start)
            assert page.locator(".fleet .critical").count() == SECTIONS
    print(
        f"The live page of {SECTIONS:,} sections opens in {statistics.median(seconds):.2f} s "
        f"({min(seconds):.2f} to {max(seconds):.2f}); the target is {TARGET_SECONDS:g} s."
    )


if __name__ == "__main__":
    main()
