"""Take the README's picture of the demo's report: python docs/take_picture.py

It needs Playwright, which the extra `test` installs, and Chromium: the one on the PATH, or else
that of `playwright install chromium`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).with_name("report.png")
WIDTH, MARGIN = 1366, 8  # pixels


def take_picture(report: Path) -> None:
    """Of the ranking and the first plan below it."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        page.goto(report.as_uri())
        ranking = page.locator("table.fleet").bounding_box()
        plan = page.locator("table.fleet + *").bounding_box()
        top, bottom = ranking["y"] - MARGIN, plan["y"] + plan["height"] + MARGIN
        clip = {"x": 0, "y": top, "width": WIDTH, "height": bottom - top}
        page.screenshot(path=PICTURE, full_page=True, clip=clip)
        browser.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        demo = [sys.executable, "-m", "pipedrift", "demo", "--out", folder]
        subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
        take_picture(Path(folder, "report.html"))
    print(f"Wrote {PICTURE}")
