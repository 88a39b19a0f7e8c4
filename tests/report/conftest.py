import os
import shutil

import pytest

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def _unavailable(reason):
    (pytest.fail if os.environ.get("TOKENEQ_REQUIRE_BROWSER") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    """Not for the session, as its event loop would be in the way of later tests."""
    named = os.environ.get("TOKENEQ_BROWSER")
    path = next(filter(None, map(shutil.which, [named] if named else _BROWSERS)), None)
    if path is None:
        _unavailable("There is no browser: install Chromium, or set TOKENEQ_BROWSER to its path.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        _unavailable("The browser is driven by playwright: install the test extra.")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=_OFFLINE)
        yield launched
        launched.close()
