"""These tests read the built book. Run them with ``make browser-test``."""

import pytest

from tools import browser
from tools.pages import ROOT


@pytest.fixture(scope="session")
def site():
    return ROOT / "_build" / "html"


@pytest.fixture(scope="session")
def address(site):
    with browser.served(site) as url:
        yield url


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as running:
        yield running


@pytest.fixture
def open_page(chromium, address):
    """Open a page. It may ask for nothing outside the site, and may log no error."""
    contexts, problems = [], []

    def refuse(route):
        problems.append(f"outside request: {route.request.url}")
        route.abort()

    def opened(path, width=1280, scheme="light"):
        contexts.append(
            chromium.new_context(viewport={"width": width, "height": 800}, color_scheme=scheme)
        )
        page = contexts[-1].new_page()
        page.route(lambda url: not url.startswith(address), refuse)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on(
            "console",
            lambda note: note.type == "error" and problems.append(f"{note.text} {note.location}"),
        )
        browser.visit(page, address + path)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not problems
