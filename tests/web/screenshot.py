"""Make the README's picture from a real demo: python -m tests.web.screenshot

Any arguments go to the demo. A busy computer needs a slower walker, as in --speed 0.1.
"""

import io
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

from tests.support.daemon import START_PATIENCE
from tests.support.web import chromium

DEMO = [sys.executable, "-m", "risd_sim", "demo", "--follow", "--web", "--port", "0"]
OUT = Path(__file__).parents[2] / "docs/figures/web.png"
# Just short of the chart's first span, counted from its first sample.
WATCH_S = 28


def take(link):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 600}, device_scale_factor=1.5)
        page.goto(link)
        page.get_by_role("heading", name="Following").wait_for(timeout=1000 * START_PATIENCE)
        view = page.request.get(page.url + "api/view").json()
        page.wait_for_timeout(1000 * max(0, view["samples"][0]["time"] + WATCH_S - view["time"]))
        page.get_by_role("heading", name="Following").wait_for()
        return page.screenshot(full_page=True)


def main():
    with subprocess.Popen(DEMO + sys.argv[1:], stdout=subprocess.PIPE, text=True) as demo:
        try:
            links = (re.search(r"http://\S+#token=\w+", line) for line in demo.stdout)
            picture = take(next(filter(None, links))[0])
        finally:
            demo.terminate()
            demo.communicate()
    Image.open(io.BytesIO(picture)).convert("RGB").save(OUT, optimize=True)
    print(f"Saved {OUT}, {OUT.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
