"""The report, in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from support import SIX_COLUMNS, afb, needs_program, rows_of, table

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
MARKUP = "<img src=x onerror=document.title=1>&_$"
pytestmark = needs_program(*BROWSERS)


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=next(filter(None, map(shutil.which, BROWSERS))), chromium_sandbox=os.geteuid() != 0
        )
        yield browser.new_context(viewport={"width": 375, "height": 700}, offline=True).new_page()
        browser.close()


def test_the_report_ranks_plays_exports_and_fits_a_phone(data_set, tmp_path, page):
    truth = [",".join(list(row.values())[:6]) + ",9" for row in rows_of(data_set / "annotations.csv")]
    table(tmp_path / "perfect.csv", *truth, header=f"{SIX_COLUMNS},score")
    table(tmp_path / "half <b>.csv", *truth[::2], f"{MARKUP},query0000,0,99,0,99,1", header=f"{SIX_COLUMNS},score")
    afb("report", "-a", data_set / "annotations.csv", "half <b>.csv", "perfect.csv", "--latex", "t.tex", cwd=tmp_path)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "report.html").as_uri())

    assert page.locator("#ranking b").all_inner_texts() == ["perfect", "half <b>"]
    assert page.locator("#ranking tbody tr").nth(1).locator("td").first.inner_text().startswith("46.2")  # 6 of 13
    box = page.locator("#ranking").bounding_box()
    assert box["y"] + box["height"] < 700
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [
        True
    ]  # too few chunks for more

    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.locator("article h3").first.inner_text() == f"{MARKUP} in query0000"  # the worst, and still text
    page.get_by_role("button", name="reference at").first.click()
    page.wait_for_function("() => document.getElementById('player').currentTime > 0")
    assert "| half \\<b\\> |" in page.locator("textarea").first.input_value()
    assert r"half \textless{}b\textgreater{}" in (tmp_path / "t.tex").read_text()
    assert [url for url in requests if not url.startswith("data:")] == [page.url] and not errors
