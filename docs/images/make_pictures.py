"""Make every picture of the manual again: python docs/images/make_pictures.py

It runs the example and the last config of each worked page, and photographs their reports. It needs
the development install, with chromium and chromedriver on the PATH. Afterwards, look at the
pictures, and check that the pages still describe them.
"""

import base64
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from selenium import webdriver

IMAGES = Path(__file__).resolve().parent
GUIDE = IMAGES.parent / "guide"
SCALE = 1.25  # pixels of a picture to one of the page
MARGIN = 12

# The first and the last element that each of the tutorial's pictures shows, as CSS selectors
TUTORIAL_PICTURES = {
    "tutorial-results.png": ("header", "section:has(#results)"),
    "tutorial-forest.png": ("#effect-1", "#effect-1 ~ .table"),
}


def make_report(folder: Path, config: str | None = None, data: Path | None = None) -> Path:
    """The HTML report on a folder of data under a config, which by default are the example's."""
    command = [sys.executable, "-m", "resi"]
    if data:
        shutil.copytree(data, folder)
    else:
        subprocess.run([*command, "init", folder], check=True)
    if config:
        (folder / "config.yaml").write_text(config, encoding="utf-8")
    subprocess.run([*command, "run", folder, "html"], check=True)
    return folder / "reports" / "report.html"


def last_config(page: str) -> str:
    pattern = r"<!-- file: config.yaml -->\n```yaml\n(.*?)```"
    return re.findall(pattern, (GUIDE / page).read_text(encoding="utf-8"), re.DOTALL)[-1]


def start_browser() -> webdriver.Chrome:
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        sys.exit("chromium and chromedriver must both be on the PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "--headless --hide-scrollbars --disable-background-networking --disable-dev-shm-usage"
    for flag in flags.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def show(browser: webdriver.Chrome, report: Path, width: int) -> None:
    screen = {"width": width, "height": 3000, "deviceScaleFactor": SCALE, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(report.as_uri())


def photograph(browser: webdriver.Chrome, name: str, first: str, last: str) -> None:
    """Save the page's whole width, from the top of `first` to the bottom of `last`."""
    upper, lower, page = (
        browser.find_element("css selector", selector).rect for selector in (first, last, "html")
    )
    top = max(upper["y"] - MARGIN, 0)
    height = lower["y"] + lower["height"] + MARGIN - top
    clip = {"x": 0, "y": top, "width": page["width"], "height": height, "scale": 1}
    shot = browser.execute_cdp_cmd("Page.captureScreenshot", {"clip": clip})
    picture = Image.open(io.BytesIO(base64.b64decode(shot["data"]))).convert("RGB")
    # A palette makes the file about a third of the size.
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(IMAGES / name, optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, start_browser() as browser:
        show(browser, make_report(Path(scratch, "example")), width=1400)
        photograph(browser, "report.png", "html", "#participants ~ figure")
        show(browser, make_report(Path(scratch, "tutorial"), last_config("tutorial.md")), width=960)
        for name, (first, last) in TUTORIAL_PICTURES.items():
            photograph(browser, name, first, last)
        config = last_config("reviewers-questions.md")
        show(browser, make_report(Path(scratch, "words"), config, GUIDE / "word_study"), width=960)
        photograph(browser, "reviewers-questions.png", *TUTORIAL_PICTURES["tutorial-results.png"])


if __name__ == "__main__":
    main()
