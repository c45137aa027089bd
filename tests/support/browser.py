"""Headless Chromium, which fails a test on a console error, a dialog or an outside request."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.processes import debian_program

HOSTILE_ID = """<img src=x onerror=alert(1)></title></svg><script>alert("&")</script> a/b?c#'"""


@contextmanager
def opened(url, width=1366, expected=()):
    """A console error may hold one of the `expected` texts."""
    origin, problems = "/".join(url.split("/")[:3]), []

    def admit(route):
        if route.request.url.startswith(origin):
            route.continue_()
        else:
            problems.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=debian_program("chromium", "chromium"))
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.route("**/*", admit)
        page.on("console", lambda entry: entry.type == "error" and problems.append(entry.text))
        page.on("pageerror", problems.append)
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.goto(url)
        yield page
        assert page.locator("img, script[src], link[href]:not([href^='data:'])").count() == 0
        # uPlot and the page's own; a third could only have come from a user's text.
        assert page.locator("script:not([type='application/json'])").count() <= 2
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()
    assert [each for each in problems if not any(x in str(each) for x in expected)] == []
