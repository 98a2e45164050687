import base64
import random
import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from opf_verify.audit import audit, html_report
from opf_verify.case import Bus, Case, Line, Source, User
from opf_verify.formats import load_claim
from opf_verify.report.layout import tree_cells
from tests.audit.claims import (
    BEST_SHED,
    EVERY_KIND,
    EXAMPLE,
    claim,
    harbour,
    one_line,
    pump,
    renamed,
    shedding,
)
from tests.random_cases import random_case
from tests.report.browser import chromium

MARKUP = "</title></style>\"'><script>document.title='ran'</script><img src=x>&amp;{0}"


def bushy(count, seed=0, sources=1):
    draw = random.Random(seed)
    parents = {k: draw.randrange(max(k - 150, 0), k) for k in range(sources, count)}
    return Case(
        sources=[Source(str(k)) for k in range(sources)],
        buses=[Bus(str(k)) for k in range(count)],
        lines=[Line(str(above), str(k), 0.02, 0.01, 0.3) for k, above in parents.items()],
        users=[User(f"u{k}", str(k), "discrete", 2 / count, 0.5 / count, 1) for k in range(count)],
    )


def tags_of(page):
    found, parser = set(), HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.update([name, *dict(attributes)])
    parser.feed(page)
    return found


def report_with_names(text):
    case = renamed(harbour(), text)
    served = shedding(case, *(text + name for name in (*BEST_SHED, "school")))
    stated = claim(served=served | {text: 1}, v_pu={text: 1, text + "quay": 1}, notes=[text])
    return html_report(audit(case, stated, epsilon=0.01, prove=False))


def test_names_add_no_element_and_no_attribute():
    page = report_with_names(MARKUP)
    assert tags_of(page) == tags_of(report_with_names("plain"))
    assert not tags_of(page) & {"script", "src", "href", "link", "img"}
    assert "url(" not in page


def test_text_that_cannot_be_encoded_or_would_reorder_the_page_is_spelled_out():
    stated = claim(served={"pump": 1}, notes=["a\ud800b\u202ec"])
    assert rb"a\ud800b\u202ec" in html_report(audit(one_line(pump(0.1)), stated)).encode()


@pytest.mark.parametrize("seed", range(10))
def test_no_line_of_the_diagram_crosses_another_or_a_bus(seed):
    draw = random.Random(seed)
    parents = [None if k <= seed % 3 else draw.randrange(max(k - 150, 0), k) for k in range(300)]
    cells = tree_cells(parents)
    owner = {cell: ("bus", bus) for bus, cell in enumerate(cells)}
    assert len(owner) == 300
    for child, parent in enumerate(parents):
        for row in range(cells[parent][1] + 1, cells[child][1] + 1) if parent is not None else ():
            drop = ("below", parent)
            assert owner.setdefault((cells[parent][0], row), drop) == drop


def test_every_sort_of_audit_has_a_report():
    lone = Case(sources=[Source("0")], buses=[Bus("0")], lines=[])
    cases = [lone, one_line(), one_line(pump(9.0)), one_line(pump(0.1), s_max_mva=0)]
    for case in [*cases, *(random_case(seed, kinds=EVERY_KIND) for seed in range(15))]:
        nothing = dict.fromkeys((user.id for user in case.users), 0)
        for stated in (None, claim(status="infeasible"), claim(served={}), claim(served=nothing)):
            outcome = audit(case, stated, prove=False)
            page = html_report(outcome)
            assert f'id="verdict" class="{outcome.verdict}"' in page
            assert not re.search(r'="[^"]*\b(nan|inf)\b', page)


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


def test_the_example_in_a_browser(browser, show):
    case = harbour()
    show(html_report(audit(case, load_claim(EXAMPLE / "study.json", case), epsilon=0.01)))
    verdict = "document.querySelector('#verdict')"
    assert browser.evaluate(f"{verdict}.innerText").startswith("The claim is refuted")
    assert browser.evaluate(f"{verdict}.getBoundingClientRect().bottom <= innerHeight")
    assert browser.evaluate(f"getComputedStyle({verdict}).borderLeftWidth") == "6px"
    kinds = (".shed", ".needless", ".outside", ".overloaded")
    assert [count(browser, f"#feeder > svg {kind}") for kind in kinds] == [3, 2, 1, 1]
    assert count(browser, "#loadings rect") == 10
    assert 2 <= printed_pages(browser) <= 4


def test_names_stay_text_in_a_browser(browser, show):
    show(report_with_names(MARKUP))
    assert browser.evaluate("document.title") == "Audit: " + MARKUP
    assert MARKUP + "school" in browser.evaluate("document.querySelector('#shed').innerText")
    assert count(browser, "script, img") == 0


def test_1200_buses_stay_readable_in_a_browser(browser, show):
    case = replace(bushy(1200), name="x" * 400)
    served = {user.id: int(k % 7 > 0) for k, user in enumerate(case.users)}
    show(html_report(audit(case, claim(served=served), prove=False)))
    boxes = browser.evaluate(
        "[...document.querySelectorAll('#feeder > svg text')].map(e => e.getBoundingClientRect())"
    )
    assert len(boxes) == 1200
    assert min(box["height"] for box in boxes) >= 9
    assert not any(
        a["left"] < b["right"]
        and b["left"] < a["right"]
        and a["top"] < b["bottom"]
        and b["top"] < a["bottom"]
        for k, a in enumerate(boxes)
        for b in boxes[:k]
    )
    assert count(browser, "#feeder > svg .shed") == 172
    assert printed_pages(browser) <= 20
