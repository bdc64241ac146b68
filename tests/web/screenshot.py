"""Make the README's picture from a real demo: python -m tests.web.screenshot [OUT.png]"""

import io
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

from tests.support.daemon import START_PATIENCE
from tests.support.web import chromium

DEMO = [sys.executable, "-m", "risd_sim", "demo", "--follow", "--web", "--port", "0"]
# Long enough to fill the chart's first span.
WATCH_S = 25


def take(link):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 600}, device_scale_factor=1.5)
        page.goto(link)
        page.get_by_role("heading", name="Following").wait_for(timeout=1000 * START_PATIENCE)
        page.wait_for_timeout(1000 * WATCH_S)
        page.get_by_role("heading", name="Following").wait_for()
        return page.screenshot(full_page=True)


def main(out):
    with subprocess.Popen(DEMO, stdout=subprocess.PIPE, text=True) as demo:
        try:
            links = (re.search(r"http://\S+#token=\w+", line) for line in demo.stdout)
            picture = take(next(filter(None, links))[0])
        finally:
            demo.terminate()
            demo.communicate()
    Image.open(io.BytesIO(picture)).convert("RGB").save(out, optimize=True)
    print(f"Saved {out}, {out.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "docs/figures/web.png")
