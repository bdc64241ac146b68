"""`risd web` as a process, and Chromium to look at it with.

with Daemon(tmp_path) as daemon, Web(daemon.config) as web:
    assert web.post("pause").json == {"done": ...}
"""

import http.client
import json
import os
import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from typing import NamedTuple

from tests.support.daemon import PATIENCE, RISD, START_PATIENCE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or "chromium"
WIDTHS = {"laptop": {"width": 1280, "height": 720}, "phone": {"width": 360, "height": 740}}
# Text that is cut off or printed over other text, and controls that are lower than `least`.
_LAYOUT_FAULTS = """(least) => {
  const all = (css) => [...document.querySelectorAll(css)].filter((e) => e.checkVisibility());
  const box = (element) => element.getBoundingClientRect();
  const overlap = (a, b) =>
    a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 2 && b.top < a.bottom - 2;
  const labels = all("#beam text:not(:empty)").filter((text) => !text.closest(".cursor"));
  const controls = all("button, select, input:not([type=radio]), .switch label");
  return [
    ...all("html, h1, h2, button, bdi").filter((e) => e.scrollWidth > e.clientWidth + 1),
    ...labels.filter((a) => labels.some((b) => a !== b && overlap(box(a), box(b)))),
    ...controls.filter((control) => box(control).height < least),
  ].map((element) => `${element.tagName} ${element.textContent.slice(0, 40)}`);
}"""


class Answer(NamedTuple):
    code: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Web:
    """Runs `risd web` on a free port of the loopback. `words` are more of its arguments."""

    def __init__(self, config, *words, port=0, command=RISD):
        arguments = "web", "--config", config, "--port", port, *words
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)], stdout=subprocess.PIPE, text=True
        )
        self.printed = self.process.stdout.readline() + self.process.stdout.readline()
        found = re.match(r"Open ((http://[^/]+:(\d+)/)(?:#token=(\S+))?)", self.printed)
        assert found, f"risd web ended with {self.close()}"
        self.link, self.url, self.port, self.token = found[1], found[2], int(found[3]), found[4]

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        code = self.close()
        assert failure or code == 0

    def close(self):
        with self.process:
            self.process.terminate()
            try:
                return self.process.wait(PATIENCE)
            finally:
                self.process.kill()

    def request(self, method, path, body=None, **headers):
        """Send no header but these, whose underscores stand for dashes."""
        link = http.client.HTTPConnection("127.0.0.1", self.port, timeout=START_PATIENCE)
        with closing(link):
            link.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
            response = link.getresponse()
            return Answer(response.status, response.headers, response.read())

    def get(self, path):
        return self.request("GET", f"/api/{path}")

    def send(self, method, path, body=None, **headers):
        """Make a request of the API, with the token."""
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        return self.request(method, f"/api/{path}", body, **headers)

    def post(self, path, **fields):
        if not fields:
            return self.send("POST", path)
        return self.send("POST", path, json.dumps(fields), Content_Type="application/json")


@contextmanager
def chromium():
    """Yield Playwright's handle on the system's Chromium, headless."""
    from playwright.sync_api import sync_playwright

    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        with closing(browser):
            yield browser


@contextmanager
def opened(browser, link):
    """Yield a page. No tab may raise an error, open a dialog or ask another server."""
    faults, asked = [], []

    def watch(page):
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("console", lambda line: _is_fault(line.text) and faults.append(line.text))
        page.on("request", lambda request: asked.append(request.url))

    with browser.new_context(viewport=WIDTHS["laptop"]) as context:
        context.on("page", watch)
        page = context.new_page()
        page.goto(link)
        yield page
    assert not faults, faults
    assert all(url.removeprefix("blob:").startswith(link.partition("#")[0]) for url in asked)


def _is_fault(line):
    """The page logs what goes wrong while it draws. A server that is away is no fault of its."""
    return bool(re.search("Policy|ReferenceError|TypeError(?!: Failed to fetch)|Error: <", line))


def next_views(page, count=2):
    """Wait until the page has drawn a view that it asked for after this call."""
    for _ in range(count):
        with page.expect_request(re.compile("api/view")):
            pass


def check_layout(page, name):
    """Check the page at both widths. With RISD_SCREENSHOTS set to a folder, save its pictures."""
    for device in "phone", "laptop":
        page.set_viewport_size(WIDTHS[device])
        next_views(page)
        if folder := os.environ.get("RISD_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{device}.png", full_page=True)
        assert page.evaluate(_LAYOUT_FAULTS, 44 if device == "phone" else 0) == []
