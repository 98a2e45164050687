import base64
import itertools
import re
from dataclasses import replace

import pytest

from opf_verify.audit import audit, html_report
from tests.audit.claims import claim
from tests.report.browser import chromium
from tests.report.pages import MARKUP, bushy, example_audit, report_with_names


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture
def show(browser, tmp_path):
    def opened(page):
        (tmp_path / "report.html").write_text(page, encoding="utf-8")
        browser.open(tmp_path / "report.html")
        assert browser.evaluate("performance.getEntriesByType('resource').length") == 0
        root = "document.documentElement"
        assert browser.evaluate(f"{root}.scrollWidth <= {root}.clientWidth")

    return opened


def count(browser, selector):
    return browser.evaluate(f"document.querySelectorAll('{selector}').length")


def printed_pages(browser):
    return len(re.findall(rb"/Type /Page\b", base64.b64decode(browser.call("/print"))))


def test_the_example(browser, show):
    show(html_report(example_audit()))
    verdict = "document.querySelector('#verdict')"
    assert browser.evaluate(f"{verdict}.innerText").startswith("The claim is refuted")
    assert browser.evaluate(f"{verdict}.getBoundingClientRect().bottom <= innerHeight")
    assert browser.evaluate(f"getComputedStyle({verdict}).borderLeftWidth") == "6px"
    kinds = (".shed", ".best", ".outside", ".overloaded")
    assert [count(browser, f"#feeder > svg {kind}") for kind in kinds] == [3, 4, 1, 1]
    assert (count(browser, "#feeder > svg text"), count(browser, "#loadings .bar")) == (11, 10)
    assert 2 <= printed_pages(browser) <= 6


def test_names_stay_text(browser, show):
    show(report_with_names(MARKUP))
    assert browser.evaluate("document.title") == "Audit: " + MARKUP
    assert MARKUP + "school" in browser.evaluate("document.querySelector('#shed').innerText")
    assert count(browser, "script, img") == 0


@pytest.mark.parametrize("placed", [False, True])
def test_5000_buses_print_on_a_few_pages_with_the_worst_one_named(browser, show, placed):
    case = replace(bushy(5000, placed=placed), name="x" * 400)
    served = {user.id: int(k % 7 > 0) for k, user in enumerate(case.users)}
    outcome = audit(case, claim(served=served), prove=False)
    show(html_report(outcome))
    worst = min(outcome.recomputed.v_pu, key=outcome.recomputed.v_pu.get)
    assert f"{worst}: 0." in browser.evaluate("document.querySelector('#routes > svg').textContent")
    boxes = browser.evaluate(
        "[...document.querySelectorAll('#diagram text')].map(e => e.getBoundingClientRect())"
    )
    assert min(box["height"] for box in boxes) >= 9
    assert not any(
        min(a["right"], b["right"]) - max(a["left"], b["left"]) > 1
        and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 3
        for a, b in itertools.combinations(boxes, 2)
    )
    assert printed_pages(browser) <= 8
