"""The page in Chromium, before the real daemon."""

import json
import re
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

import risd
from tests.support.boards import simulated_board
from tests.support.daemon import PATIENCE, START_PATIENCE, Daemon, random_channel, surface
from tests.support.tools import require_tool
from tests.support.web import CHROMIUM, Web, chromium

pytestmark = pytest.mark.outside_tool

MARKUP = "<img src=x onerror=alert(1)>"
# For each of 4 × 4 elements, whether the middle of its square on the canvas is light.
LIGHT_ELEMENTS = """() => {
  const canvas = document.querySelector(".surface canvas");
  const side = Math.min(canvas.width, canvas.height);
  const middle = (n, size) => (size - side) / 2 + ((n + 0.5) * side) / 4;
  return Array.from({ length: 16 }, (_, i) => {
    const [x, y] = [middle(i % 4, canvas.width), middle(i >> 2, canvas.height)];
    return canvas.getContext("2d").getImageData(x, y, 1, 1).data[1] > 128;
  });
}"""


@pytest.fixture(scope="module")
def browser():
    require_tool("Chromium", CHROMIUM, "--version")
    expect.set_options(timeout=1000 * PATIENCE)
    with chromium() as browser:
        yield browser


@contextmanager
def opened(browser, link):
    """Yield a page, which must raise no error, open no dialog and ask no other server."""
    faults, asked = [], []
    with browser.new_context() as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(link)
        yield page
    assert not faults
    assert all(url.removeprefix("blob:").startswith(link.partition("#")[0]) for url in asked)


def wait_for_picture(page, states):
    """Wait until a surface of one bit is drawn with these states."""
    for _ in range(10 * PATIENCE):
        if page.evaluate(LIGHT_ELEMENTS) == [state == 0 for state in states]:
            return
        with page.expect_response(re.compile("api/view")):
            pass
    raise AssertionError(f"the page never drew {states}")


def test_it_follows_patterns_a_board_and_the_daemon_and_names_stay_text(browser, tmp_path):
    with simulated_board(tmp_path / "port", rows=4, columns=4, bits=1, off=False, baud=0) as board:
        surfaces = [surface(MARKUP, board.port, bits=1, off=False)]
        with (
            Daemon(tmp_path, surfaces) as daemon,
            Web(daemon.config) as web,
            opened(browser, web.link) as page,
        ):
            badge = page.locator(".surface .badge")
            expect(badge).to_have_text("ready")
            assert web.token not in page.url
            shown = set()
            for seed in 0, 1:
                decision = daemon.decide(random_channel(seed=seed), users=[MARKUP, 7])
                wait_for_picture(page, decision.states[MARKUP])
                shown.add(decision.states[MARKUP].tobytes())
            assert len(shown) == 2
            expect(page.locator(".user .name")).to_have_text(["all 2", MARKUP, "user 7"])
            expect(page.locator(".surface .name")).to_have_text(MARKUP)

            board.unplug()
            expect(badge).to_have_text("absent")
            expect(page.locator("#warnings")).to_contain_text(f"Board {MARKUP}: absent")
            expect(page.locator("#warnings")).to_contain_text("cable")
            assert page.locator("main img, h1 img").count() == 0
            board.plug()
            expect(badge).to_have_text("ready")

            daemon.process.kill()
            expect(page.locator("h1")).to_have_text("The daemon is away")
            expect(page.locator("main")).to_be_hidden()
            with Daemon(tmp_path, surfaces) as again:
                expect(page.locator("h1")).to_have_text("Waiting for the first report")
                expect(page.locator(".user")).to_have_count(0)
                wait_for_picture(page, again.decide(random_channel(seed=2)).states[MARKUP])
                web.close()
                expect(page.locator("h1")).to_have_text("risd web does not answer")
                with Web(daemon.config, port=web.port):
                    expect(badge).to_be_visible()


def test_it_steers_by_mouse_and_by_keyboard(browser, tmp_path):
    book = tmp_path / "book.json"
    book.write_text(json.dumps([{"id": MARKUP, "states": [1, 2] * 32}]))
    with (
        Daemon(tmp_path, [surface(rows=4, columns=16, off=False)]) as daemon,
        Web(daemon.config) as web,
        opened(browser, web.url) as page,
    ):

        def tab_to(id, *keys):
            for _ in range(40):
                if page.evaluate("document.activeElement.id") == id:
                    break
                page.keyboard.press("Tab")
            expect(page.locator(f"#{id}")).to_be_focused()
            for key in keys:
                page.keyboard.press(key)

        daemon.decide(random_channel(64))
        expect(page.locator("main")).to_be_visible()
        tab_to("pause", "Enter")
        expect(page.locator("#token")).to_be_focused()
        assert not daemon.status()["paused"]
        page.keyboard.type(f"{web.token}\n")
        for label in "Resume", "Pause":
            tab_to("pause", "Enter")
            expect(page.locator("#pause")).to_have_text(label)
            assert daemon.status()["paused"] == (label == "Resume")

        tab_to("solver", "ArrowDown")
        daemon.wait_for_status(lambda status: status["solver"] == "sum-rate")
        with page.expect_download() as download:
            tab_to("save", "Enter")
        download.value.save_as(tmp_path / "channel.npz")
        assert risd.load_channels(tmp_path / "channel.npz")[0].elements == 64
        tab_to("pin", "Space")
        expect(page.locator(".surface .badge")).to_have_text("ready, pinned")

        with page.expect_file_chooser() as chooser:
            tab_to("load", "Enter")
        chooser.value.set_files(book)
        expect(page.locator("#entry")).to_have_text(MARKUP)
        tab_to("entry", "Tab", "Enter")
        daemon.wait_for_status(lambda status: status["surfaces"][0]["states"] == [1, 2] * 32)

        caption = page.locator("#beam-caption")
        tab_to("beam", *["ArrowLeft"] * 6, "Enter")
        expect(caption).to_contain_text("at −30° azimuth", timeout=1000 * START_PATIENCE)
        # The label of an angle lies on that angle's spoke.
        label = page.evaluate(
            """() => [...document.querySelectorAll("#beam text")]
              .find((text) => text.textContent === "+30°").getBoundingClientRect().toJSON()"""
        )
        page.mouse.click(label["x"] + label["width"] / 2, label["y"] + label["height"] / 2)
        expect(caption).to_contain_text("at +30° azimuth")
        steps = np.diff(np.reshape(daemon.status()["surfaces"][0]["states"], (4, 16))) % 4
        assert (steps == 3).all()


def test_it_shows_a_rounds_progress_and_the_power_and_starts_a_round(browser, tmp_path):
    with (
        Daemon(tmp_path, control={"mode": "power"}) as daemon,
        Web(daemon.config) as web,
        opened(browser, web.link) as page,
    ):
        expect(page.locator("#round-note")).to_contain_text("Round 1: probe 0 of")
        answered = set()
        while len(answered) < 3:
            decision = daemon.wait_for_decision(lambda d: d.pattern not in answered)
            daemon.publisher.send_measurement(decision.pattern, power_db=[-42.5])
            answered.add(decision.pattern)
        expect(page.locator("#chart-now")).to_have_text("−42.5 dB")
        expect(page.locator("#round-note")).to_contain_text(re.compile("probe [1-3] of"))
        # A reading that nothing renews is not shown as the present one.
        expect(page.locator("#chart-now")).to_have_text("– dB")
        page.get_by_role("button", name="Start a round").click()
        expect(page.locator("#round-note")).to_contain_text("probe 0 of")
