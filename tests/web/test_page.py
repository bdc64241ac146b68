"""The page in Chromium, before the real daemon, with reports and faults that the test makes."""

import json
import re
import signal
import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect

import risd
from risd.model import Bearing, array_response
from risd_sim.instruments import serve
from tests.support.boards import simulated_board
from tests.support.daemon import PATIENCE, START_PATIENCE, Daemon, random_channel, surface
from tests.support.web import WIDTHS, Web, check_layout, next_views, opened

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
LABEL = """(label) => [...document.querySelectorAll("#beam text")]
  .find((text) => text.textContent === label).getBoundingClientRect().toJSON()"""
GOOD = re.compile("good")


@contextmanager
def watched(browser, folder, surfaces=None, *, has_token=True, **tables):
    with (
        Daemon(folder, surfaces, **tables) as daemon,
        Web(daemon.config) as web,
        opened(browser, web.link if has_token else web.url) as page,
    ):
        expect(page.locator("main")).to_be_visible()
        yield daemon, web, page


@contextmanager
def repeating(action, period=0.05):
    stop = threading.Event()

    def repeat():
        while not stop.wait(period):
            action()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def reporting(daemon, channel, period=0.05, **fields):
    publisher = daemon.publisher
    return repeating(lambda: publisher.send(channel, **fields), period)


def wait_for_picture(page, states):
    """Wait until a surface of one bit is drawn with these states."""
    for _ in range(4 * PATIENCE):
        if page.evaluate(LIGHT_ELEMENTS) == [state == 0 for state in states]:
            return
        next_views(page, 1)
    raise AssertionError(f"the page never drew {states}")


def click_label(page, text):
    box = page.evaluate(LABEL, text)
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def test_it_follows_patterns_a_board_and_the_daemon_and_names_stay_text(browser, tmp_path):
    with simulated_board(tmp_path / "port", rows=4, columns=4, bits=1, off=False, baud=0) as board:
        surfaces = [surface(MARKUP, board.port, bits=1, off=False)]
        with watched(browser, tmp_path, surfaces) as (daemon, web, page):
            badge = page.locator(".surface .badge")
            expect(badge).to_have_text("ready")
            assert web.token not in page.url
            shown = set()
            for seed in 0, 1:
                daemon.decide(random_channel(seed=seed), users=[MARKUP, 7])
                wait_for_picture(page, board.states)
                shown.add(tuple(board.states))
            assert len(shown) == 2
            expect(page.locator(".user .name")).to_have_text(["all 2", MARKUP, "user 7"])
            expect(page.locator(".surface .name")).to_have_text(MARKUP)

            with reporting(daemon, random_channel()):
                expect(page.locator("#state")).to_have_text("steering")
                board.unplug()
                expect(badge).to_have_text("absent")
                expect(page.locator("#state")).to_have_text("no boards")
                expect(page.locator("h1")).not_to_contain_text("Steering")
            expect(page.locator("#warnings")).to_contain_text(f"Board {MARKUP}: absent")
            expect(page.locator("#warnings")).to_contain_text("cable")
            assert page.locator("main img, h1 img").count() == 0
            board.plug()
            expect(badge).to_have_text("ready")

            daemon.process.kill()
            expect(page.locator("h1")).to_have_text("The daemon is away")
            expect(page.locator("main")).to_be_hidden()
            with Daemon(tmp_path, surfaces) as again:
                expect(page.locator("#state")).to_have_text("waiting")
                expect(page.locator(".user")).to_have_count(0)
                wait_for_picture(page, again.decide(random_channel(seed=2)).states[MARKUP])
                web.close()
                expect(page.locator("h1")).to_have_text("risd web does not answer")
                with Web(daemon.config, port=web.port):
                    expect(badge).to_be_visible()


def test_it_steers_by_keyboard_and_by_mouse(browser, tmp_path):
    book = tmp_path / "book.json"
    book.write_text(json.dumps([{"id": MARKUP, "states": [1, 2] * 128}]))
    with watched(browser, tmp_path, [surface(rows=16, columns=16)]) as (daemon, web, page):

        def tab_to(id, *keys):
            for _ in range(40):
                if page.evaluate("document.activeElement.id") == id:
                    break
                page.keyboard.press("Tab")
            expect(page.locator(f"#{id}")).to_be_focused()
            for key in keys:
                page.keyboard.press(key)

        for label in "Resume", "Pause":
            tab_to("pause", "Enter")
            expect(page.locator("#pause")).to_have_text(label)
            assert daemon.status()["paused"] == (label == "Resume")

        with reporting(daemon, random_channel(256)):
            tab_to("solver", "ArrowDown")
            next_views(page)
            assert daemon.status()["solver"] == "lo-risma"
            page.locator("#solver").select_option(label="zf (surfaces off)")
            tab_to("use-solver", "Enter")
            expect(page.locator("#state")).to_have_text(
                "surfaces off", timeout=1e3 * START_PATIENCE
            )
            assert set(daemon.status()["surfaces"][0]["states"]) == {4}
            # Another client undoes a change before the page has seen it.
            page.route("**/api/solver", lambda route: route.fulfill(json={"done": "undone"}))
            page.locator("#solver").select_option("lo-risma")
            page.locator("#use-solver").click()
            expect(page.locator("#solver")).to_have_value("zf")
            web.post("solver", name="lo-risma")
            expect(page.locator("#solver")).to_have_value("lo-risma")

        with page.expect_download() as download:
            tab_to("save", "Enter")
        download.value.save_as(tmp_path / "channel.npz")
        assert risd.load_channels(tmp_path / "channel.npz")[0].elements == 256

        page.locator("#source").fill("20")
        page.keyboard.press("Enter")
        page.reload()
        expect(page.locator("#source")).to_have_value("20")
        click_label(page, "surface")
        next_views(page)
        assert not daemon.status()["surfaces"][0]["pinned"]
        page.locator("#source").fill("")
        page.keyboard.press("Enter")

        tab_to("pin", "Space")
        expect(page.locator(".surface .badge")).to_have_text("ready, pinned")
        with page.expect_file_chooser() as chooser:
            tab_to("load", "Enter")
        chooser.value.set_files(book)
        expect(page.locator("#entry")).to_have_text(MARKUP)
        tab_to("entry", "Tab", "Enter")
        daemon.wait_for_status(lambda status: status["surfaces"][0]["states"] == [1, 2] * 128)

        caption = page.locator("#beam-caption")
        tab_to("beam", *["ArrowLeft"] * 6, "Enter")
        expect(caption).to_contain_text("at −30° azimuth")
        page.locator("#azimuth").fill("0")
        page.locator("#elevation").fill("70")
        page.keyboard.press("Enter")
        expect(caption).to_contain_text(re.compile(r"\+(6[6-9]|7[0-4])° elevation"))
        # The label of an angle lies on that angle's spoke.
        click_label(page, "+30°")
        expect(caption).to_contain_text("at +30° azimuth, 0° elevation")
        steps = np.diff(np.reshape(daemon.status()["surfaces"][0]["states"], (16, 16))) % 4
        assert (steps == 3).all()

        page.locator("#source").fill("45")
        page.set_viewport_size(WIDTHS["phone"])
        page.locator("#pin").click()
        expect(page.locator("#surfaces-card #notice")).to_have_text("Unpinned east")
        expect(page.locator("#notice")).to_have_css("position", "static")
        page.get_by_text("From the front").click()
        check_layout(page, "aimed")


def test_two_tabs_share_the_token_and_follow_one_codebook(browser, tmp_path):
    def book(*states):
        ids = (f"a-beam-towards-the-far-corner-of-the-laboratory-{state}" for state in states)
        return json.dumps({id: [state] * 16 for id, state in zip(ids, states, strict=True)})

    with watched(browser, tmp_path, has_token=False) as (daemon, web, first):
        (second := first.context.new_page()).goto(web.url)
        for page in first, second:
            page.locator("#pause").click()
            expect(page.locator("#token")).to_be_focused()
        first.locator("#token").fill("wrong")
        first.locator("#token").press("Enter")
        expect(first.locator("#token-fault")).to_contain_text("That is not the token")
        assert not daemon.status()["paused"]
        first.locator("#token").fill(web.token)
        first.locator("#token").press("Enter")
        expect(first.locator("#notice")).to_have_text("The token is right")
        for page in first, second:
            expect(page.locator("#unlock")).to_be_hidden()
            expect(page.locator("#notice")).not_to_have_class("bad")

        for states in (0, 1), (3, 2):
            upload = {"name": "book", "mimeType": "text/plain", "buffer": book(*states).encode()}
            first.locator("#codebook").set_input_files(upload)
            for page in first, second:
                endings = [re.compile(f"-{state}$") for state in states]
                expect(page.locator("#entry option")).to_have_text(endings)
        second.locator("#entry").select_option(index=1)
        second.get_by_role("button", name="Show entry").click()
        expect(first.locator("#entry-note")).to_have_text(re.compile("On the surface: .*-2$"))
        assert daemon.status()["surfaces"][0]["states"] == [2] * 16
        web.post("pin", pattern=1)
        expect(first.locator("#entry-note")).to_be_empty()
        second.close()
        check_layout(first, "codebook")


def test_users_are_told_apart_and_what_stops_coming_is_said(browser, tmp_path):
    users = [*(f"imsi-00101000000000{n}" for n in range(1, 5)), ""]
    surfaces = [surface(f"the-surface-on-the-east-wall-{n}", rows=2, columns=2) for n in range(4)]
    tables = {"csi": {"user_timeout_s": 2}, "control": {"holdover_s": 1}}
    with watched(browser, tmp_path, surfaces, **tables) as (daemon, _, page):
        channel, state = random_channel(antennas=8, users=5), page.locator("#state")
        rates = daemon.decide(channel, users=users).rates
        with reporting(daemon, channel, users=users):
            names = [*users[:4], "user “”"]
            expect(page.locator(".user .name")).to_have_text(["all 5", *names])
            expect(page.locator("#lowest")).to_contain_text(f"{names[rates.argmin()]},")
            expect(page.locator("#lowest")).to_be_in_viewport()
            expect(page.locator(".user", has_text="lowest")).to_contain_text(names[rates.argmin()])
            expect(page.locator("#subline")).to_contain_text("a second")
            check_layout(page, "users")
        with reporting(daemon, random_channel(antennas=8, users=1), users=users[:1]):
            expect(page.locator(".user", has_text="gone")).to_have_count(4)
            page.locator("#pause").click()
            expect(state).to_have_text("paused")
        daemon.wait_for_status(lambda status: status["source"]["state"] == "fallback")
        expect(page.locator("#subline")).to_contain_text("last usable message")
        expect(page.locator("#chart-now")).to_have_text("– bit/s/Hz")
        for falsehood in "took control.fallback", "Nothing has been heard", "a second":
            expect(page.locator("body")).not_to_contain_text(falsehood)

        page.locator("#pause").click()
        rejections = page.locator("#warnings li", has_text="Messages rejected")
        with reporting(daemon, random_channel(3), 0.2):
            expect(state).to_have_text("rejecting")
            daemon.wait_for_status(lambda status: status["counters"]["messages_rejected"] > 35)
            assert "just now" in rejections.inner_text()
            check_layout(page, "rejecting")
        expect(rejections).to_contain_text("over")
        with reporting(daemon, channel, users=users):
            # Each small line is in two pieces, one on each side of the outage.
            line = page.locator(".user", has_text=users[1]).locator("path")
            expect(line).to_have_attribute("d", re.compile("^M.*M"))


def test_a_board_that_drops_patterns_and_a_daemon_that_is_stopped(browser, tmp_path):
    channels = iter(random_channel(256, seed=seed) for seed in range(100_000))
    build = {"rows": 16, "columns": 16}
    with ExitStack() as stack:
        board = stack.enter_context(simulated_board(tmp_path / "port", **build, baud=0))
        surfaces = [surface("east", board.port, **build, timeout_ms=100)]
        daemon, _, page = stack.enter_context(watched(browser, tmp_path, surfaces))
        publisher = daemon.publisher
        with repeating(lambda: publisher.send(next(channels)), 0.02):
            expect(page.locator("#state")).to_have_text("steering")
            board.command("fault bit-errors=1.5e-4")
            expect(page.locator(".surface .trouble")).to_contain_text("%")
            expect(page.locator(".surface .badge")).not_to_have_class(GOOD)
            expect(page.locator("#state")).not_to_have_class(GOOD)
            expect(page.locator("#counters")).to_contain_text(re.compile(r"of \d+ patterns conf"))
            check_layout(page, "trouble")

        daemon.process.send_signal(signal.SIGSTOP)
        stack.callback(daemon.process.send_signal, signal.SIGCONT)
        page.evaluate("document.getElementById('pause').click()")
        expect(page.locator("#notice")).to_have_text("Waiting for an answer…")
        expect(page.locator("#notice")).to_have_class("bad")
        daemon.process.send_signal(signal.SIGCONT)
        expect(page.locator("main")).to_be_visible()
        assert not daemon.status()["paused"]


def test_it_shows_a_rounds_progress_and_the_power_and_starts_a_round(browser, tmp_path):
    with watched(browser, tmp_path, control={"mode": "power"}) as (daemon, web, page):
        note = page.locator("#round-note")
        expect(note).to_contain_text("Round 1: 0 probes")
        answered = set()
        while len(answered) < 3:
            decision = daemon.wait_for_decision(lambda d: d.pattern not in answered)
            daemon.publisher.send_measurement(decision.pattern, power_db=[-42.5])
            answered.add(decision.pattern)
        expect(page.locator("#chart-now")).to_have_text("−42.5 dB")
        expect(note).to_contain_text(re.compile("[1-3] probes? so far"))
        # A reading that nothing renews is not shown as the present one.
        expect(page.locator("#chart-now")).to_have_text("– dB")
        page.get_by_role("button", name="Start a round").click()
        expect(note).to_contain_text(": 0 probes")
        web.post("aim", azimuth_deg=20)
        expect(note).to_contain_text("It waits until you unpin")


def test_with_one_bit_both_candidates_are_drawn_and_a_lost_receiver_is_searched_for(
    browser, tmp_path
):
    [cascade] = array_response((8, 8), (15, 15), 10, [Bearing(25)])
    rng, is_blocked = np.random.default_rng(0), threading.Event()
    surfaces = [surface(rows=8, columns=8, bits=1, off=False, pitch_mm=[15, 15], frequency_ghz=10)]
    tables = {"control": {"mode": "power"}, "sounding": {"follow": True}}
    with watched(browser, tmp_path, surfaces, **tables) as (daemon, _, page):
        publisher, subscriber = daemon.publisher, daemon.subscriber

        def answer():
            if decision := subscriber.receive(0.1, newest=True):
                field = cascade @ (1 - 2 * decision.states["east"]) * (not is_blocked.is_set())
                field += 0.3 * rng.normal(size=2) @ [1, 1j]
                publisher.send_measurement(decision.pattern, power_db=[20 * np.log10(abs(field))])

        with repeating(answer, 0.002):
            state = page.locator("#state")
            expect(state).to_have_text(
                re.compile("following|holding"), timeout=1e3 * START_PATIENCE
            )
            for sign in "−+":
                angle = re.compile(rf"receiver 0\? [{sign}]2\d°")
                expect(page.locator("#beam .candidate .tag", has_text=angle)).to_have_count(1)
            expect(page.locator("#beam-caption")).to_contain_text("mirror image")
            check_layout(page, "one-bit")
            shade = page.locator("#chart .shade")
            is_blocked.set()
            expect(state).to_have_text("searching")
            expect(state).not_to_have_class(GOOD)
            # The last band reaches the chart's right edge, which is now.
            edge = page.locator("#chart .grid").first.get_attribute("d").partition("H")[2]
            expect(shade).to_have_attribute("d", re.compile(rf"H{edge}V[\d.]+Z$"))


def test_it_shows_a_receivers_trace_and_the_name_of_a_plug_in(browser, tmp_path):
    (tmp_path / "lab.py").write_text(
        "import numpy as np\n"
        "class Still:\n"
        "    def __init__(self, shapes, alphabet): pass\n"
        "    def ask(self): return np.zeros(16, int)\n"
        "    def tell(self, states, power_db): pass\n"
        "    best = ask\n"
    )
    tables = {"control": {"mode": "power"}, "sounding": {"learner": "lab.py:Still"}}
    with serve("scpi", lambda _: 0.01, tmp_path, model="pna") as vna:
        receiver = [vna.table | {"band_ghz": [5.5, 5.56]}]
        with watched(browser, tmp_path, receiver=receiver, **tables) as (_, _, page):
            expect(page.locator("#subline")).to_contain_text("learner lab.py:Still (plug-in)")
            card = page.locator("#traces .card")
            expect(card).to_contain_text(f"Trace of {vna.table['name']}")
            expect(card.locator("text:not(.level)")).to_have_text(["5.43", "5.53", "5.63"])
            expect(card.locator(".trace")).to_have_attribute(
                "d", re.compile("^M[^L]+(L[^L]+){20}$")
            )
            check_layout(page, "trace")
