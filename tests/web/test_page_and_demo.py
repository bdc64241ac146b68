"""The page in Chromium before the demo, in each mode, held against what the simulator knows."""

import re
import statistics
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from queue import SimpleQueue
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from risd_sim.channels import Hall, Scenario
from risd_sim.emulator import EmulatorSettings, Run, run_demo
from tests.support.daemon import PATIENCE, START_PATIENCE
from tests.support.web import check_layout, next_views, opened

pytestmark = pytest.mark.outside_tool

HALL = EmulatorSettings(
    "csi", Scenario(), 0.3, 20, 0, 0, None, (Run("sum-rate", True),), in_hall=True, waits=True
)
ROOM = replace(HALL, mode="power", speed_mps=0.05, interval_ms=1, in_hall=False)


@contextmanager
def demo(browser, settings):
    """Yield a page, and an object whose `event` is the simulator's newest."""
    world, links, stop = SimpleNamespace(event={}), SimpleQueue(), threading.Event()

    def follow():
        with closing(run_demo(settings, web_port=0)) as events:
            for event in events:
                if link := re.search(r"http://\S+", event.get("text", "")):
                    links.put(link[0])
                elif "intervals" in event:
                    world.event = event
                if stop.is_set():
                    return

    (thread := threading.Thread(target=follow)).start()
    try:
        with opened(browser, links.get(timeout=START_PATIENCE)) as page:
            # The link comes only once the daemon answers.
            expect(page.locator("#state")).not_to_have_text("connecting")
            assert page.locator("#state").inner_text() != "away"
            yield page, world
    finally:
        stop.set()
        thread.join()


def numbers(text):
    return [float(n.replace("−", "-")) for n in re.findall(r"[−+]?\d+(?:\.\d+)?", text)]


def sampled(page, read, count=12):
    """Return what `read` gives in so many views. None does not count."""
    values = []
    for _ in range(4 * PATIENCE):
        next_views(page, 1)
        if (value := read()) is not None:
            values.append(value)
        if len(values) == count:
            return values
    raise AssertionError(f"only {values} came")


def rate_over_truth(page, world):
    shown, true = numbers(page.locator("#chart-now").inner_text()), world.event["last_sum_rate"]
    return shown[0] / true["achieved"] if shown and true.get("achieved") else None


def test_from_channel_reports_the_rate_is_what_the_users_get(browser):
    with demo(browser, HALL) as (page, world):
        expect(page.locator("h1")).to_contain_text("Steering 1 surface for 3 users")
        expect(page.locator("#forecast")).to_be_visible()
        ratios = sampled(page, lambda: rate_over_truth(page, world))
        assert statistics.median(ratios) == pytest.approx(1, abs=0.15)
        check_layout(page, "csi")


def test_from_end_to_end_reports_the_paths_lead_to_the_users(browser):
    settings = replace(HALL, mode="end-to-end")
    hall = Hall(settings.scenario.hall.model_copy(update={"speed_mps": settings.speed_mps}))

    def least_error():
        x, y, _ = hall.positions(world.event["intervals"] * settings.interval_ms / 1e3).T
        cells = page.locator("#paths td:nth-child(2)").all_inner_texts()
        found = zip(map(numbers, cells), np.degrees(np.arctan2(x, y)), strict=True)
        errors = [abs(path[0] - true) for path, true in found if len(path) >= 3]
        return statistics.median(errors) if errors else None

    with demo(browser, settings) as (page, world):
        expect(page.locator("#state")).to_have_text("steering", timeout=1e3 * START_PATIENCE)
        expect(page.locator("#tracking-state")).to_have_text("Steering")
        expect(page.locator("#tracking-reason")).not_to_be_empty()
        expect(page.locator("#paths th")).to_have_text(["user 0", "user 1", "user 2"])
        expect(page.locator("#forecast-now")).to_have_text(re.compile(r"−\d"))
        assert statistics.median(sampled(page, least_error)) < 5
        ratios = sampled(page, lambda: rate_over_truth(page, world))
        assert statistics.median(ratios) == pytest.approx(1, abs=0.3)
        check_layout(page, "end-to-end")


def test_a_followed_receiver_is_where_the_page_says_and_has_the_gain_that_it_says(browser):
    def error():
        tags = page.locator("#beam .found .tag:not(:empty)").all_text_contents()
        errors = [abs(numbers(tag)[-1] - world.event["azimuth_deg"]) for tag in tags]
        return min(errors, default=90) if state.inner_text() == "following" else None

    def gain_error():
        gain = page.locator("#round-facts div", has_text="Over a random pattern").all_inner_texts()
        return numbers(gain[0])[0] - world.event["gain_db"] if gain else None

    with demo(browser, replace(ROOM, follow=True)) as (page, world):
        state = page.locator("#state")
        expect(state).to_have_text("following", timeout=1e3 * START_PATIENCE)
        assert sorted(sampled(page, error))[-4] < 6
        # The daemon's estimate is often about 3 dB too low. Too high would be the worse fault.
        assert -5 < statistics.median(sampled(page, gain_error)) < 3
        check_layout(page, "follow")


def test_after_sounding_the_direction_is_the_receivers(browser):
    with demo(browser, replace(ROOM, mode="sounding")) as (page, world):
        expect(page.locator("#state")).to_have_text("holding", timeout=1e3 * START_PATIENCE)
        next_views(page)
        tag = page.locator("#beam .found .tag").first.text_content()
        assert numbers(tag)[-1] == pytest.approx(world.event["azimuth_deg"], abs=4)
        check_layout(page, "sounding")
