"""`risd web` as a process, and Chromium to look at it with.

with Daemon(tmp_path) as daemon, Web(daemon.config) as web:
    assert web.post("pause").json == {"done": ...}
"""

import http.client
import json
import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from typing import NamedTuple

from tests.support.daemon import PATIENCE, RISD, START_PATIENCE

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or "chromium"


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
