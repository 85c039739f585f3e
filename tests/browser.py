import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import need


@contextmanager
def viewing(path):
    """The page in a real Chromium. Afterwards: it ran no script, broke no rule, and asked for nothing but itself."""
    chromium = need(
        next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None), "chromium"
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page, seen = browser.new_page(viewport={"width": 1100, "height": 800}), []
        page.on("request", lambda request: seen.append(request.url))
        page.on("console", lambda message: seen.append(message.text))
        page.goto(path.resolve().as_uri())
        yield page
        assert (seen, page.locator("script, img, a").count()) == ([path.resolve().as_uri()], 0)
        browser.close()
