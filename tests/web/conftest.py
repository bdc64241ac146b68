import pytest

from tests.support.daemon import PATIENCE
from tests.support.tools import require_tool
from tests.support.web import CHROMIUM, chromium


@pytest.fixture(scope="module")
def browser():
    require_tool("Chromium", CHROMIUM, "--version")
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * PATIENCE)
    with chromium() as browser:
        yield browser
