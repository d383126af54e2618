"""The HTML report in headless Chromium."""

import csv
import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from tests.report.samples import FORMULA, MARKUP

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@pytest.fixture(scope="module")
def chromium():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("chromium and chromedriver are not both on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def visit(chromium, reports):
    def go(page="report.html", width=1280, scripts=True):
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        chromium.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        chromium.get("about:blank")
        chromium.get_log("performance")
        chromium.get((reports / page).as_uri())
        return chromium

    yield go
    assert chromium.get_log("browser") == []


def find(parent, selector):
    return parent.find_element("css selector", selector)


def forest(browser):
    return find(browser, "#effect-1 ~ .table")


def column(browser, index):
    """The visible cells of one column of the first focal forest plot, the totals aside."""
    script = """return [...arguments[0].querySelector("tbody").rows]
        .filter((row) => row.offsetHeight).map((row) => row.cells[arguments[1]].textContent)"""
    return browser.execute_script(script, forest(browser), index)


@pytest.mark.parametrize("page", ["report.html", "studies/s0.html"])
def test_a_page_requests_nothing_and_describes_its_figures(visit, reports, page):
    browser = visit(page)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")}
    assert {url for url in urls if url.startswith(("file", "http"))} == {(reports / page).as_uri()}
    assert browser.find_elements("css selector", "svg[role=img] > title")
    undescribed = "svg:not(svg svg, [aria-hidden], :has(> title)), table:not([aria-label])"
    assert not browser.find_elements("css selector", undescribed)


def test_sorting_is_by_value_and_leaves_the_pooled_rows_last(visit):
    browser = visit()
    find(forest(browser), "th.count button").click()
    sizes = [int(text) for text in column(browser, 1) if text]
    assert sizes == sorted(sizes)
    assert sizes[-1] > 500
    for _ in range(2):
        find(forest(browser), "th.numbers button").click()
    effects = [float(text.split()[0].replace("−", "-")) for text in column(browser, 4)]
    assert effects == sorted(effects, reverse=True)
    assert find(forest(browser), "th.numbers").get_attribute("aria-sort") == "descending"
    find(forest(browser), "th.text button").click()
    assert column(browser, 0).index("Site 9") + 1 == column(browser, 0).index("Site 10")
    assert find(forest(browser), "tbody:last-child td").text == "Random effects"


def test_only_a_long_table_can_be_filtered(visit):
    browser = visit()
    assert not forest(browser).find_elements("css selector", "input")
    # The same script once more, on a table of twice the length
    browser.execute_script(
        """const body = arguments[0].querySelector("tbody");
        for (const row of [...body.rows]) body.append(row.cloneNode(true));
        new Function(document.querySelector("script").textContent)();""",
        forest(browser),
    )
    find(forest(browser), "input").send_keys("ΑΘ")
    assert column(browser, 0) == ["Αθήνα"] * 2
    assert find(forest(browser), "[role=status]").text == "2 of 26 rows"
    find(forest(browser), "input").send_keys(webdriver.Keys.BACKSPACE * 2)
    assert len(column(browser, 0)) == 26


def test_a_downloaded_table_has_plain_numbers_and_no_formula(visit, tmp_path):
    browser = visit()
    place = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", place)
    find(forest(browser), ".tools button").click()
    wait = WebDriverWait(browser, 30, poll_frequency=0.05)
    (path,) = wait.until(lambda _: [p for p in tmp_path.glob("*.csv") if p.stat().st_size])
    header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    assert header[:5] == ["Study", "treated (n)", "control (n)", "RESI (95% CI)", "Difference"]
    assert [rows[0][0], rows[1][0]] == [MARKUP, f"'{FORMULA}"]
    assert int(rows[13][2].removesuffix(" in all").replace(",", "")) == 7604


@pytest.mark.parametrize("page", ["report.html", "studies/s2.html"])
def test_a_phone_needs_no_sideways_scrolling(visit, page):
    browser = visit(page, width=360)
    browser.execute_script("document.querySelectorAll('details').forEach((d) => d.open = true)")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360


def test_without_scripts_the_results_are_on_the_first_screen(visit):
    browser = visit(scripts=False)
    assert not browser.find_elements("css selector", "button, input")
    summary = find(browser, "table.summary")
    assert "treated lower than control" in summary.text
    assert summary.rect["y"] + summary.rect["height"] < 800
    assert "Site 12" in forest(browser).text
