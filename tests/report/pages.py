"""Feeders to report on, and the means to read a report."""

import html
import random
import re
from dataclasses import replace
from html.parser import HTMLParser

from opf_verify.audit import audit, html_report
from opf_verify.case import Bus, Case, Line, Source, User
from opf_verify.formats import load_claim
from tests.audit.claims import BEST_SHED, EXAMPLE, claim, harbour, renamed, shedding

MARKUP = "</title></style>\"'><script>document.title='ran'</script><img src=x>&amp;{{7*7}}"


def bushy(count, *, placed=False):
    draw = random.Random(0)
    parents = {k: draw.randrange(max(k - 150, 0), k) for k in range(1, count)}
    return Case(
        sources=[Source("0")],
        buses=[Bus(str(k), xy=(k % 70, k // 70) if placed else None) for k in range(count)],
        lines=[
            Line(str(above), str(k), 20 / count, 10 / count, 0.3) for k, above in parents.items()
        ],
        users=[User(f"u{k}", str(k), "discrete", 2 / count, 0.5 / count, 1) for k in range(count)],
    )


def example_audit(**changes):
    case = replace(harbour(), **changes)
    return audit(case, load_claim(EXAMPLE / "study.json", case), epsilon=0.01, prove=False)


def report_with_names(text):
    case = renamed(harbour(), text)
    served = shedding(case, *(text + name for name in (*BEST_SHED, "school")))
    stated = claim(served=served | {text: 1}, v_pu={text: 1, text + "quay": 1}, notes=[text])
    outcome = audit(case, stated, epsilon=0.01, prove=False)
    return html_report(outcome, reference=text, author=text, date=text)


def tags_of(page):
    found, parser = set(), HTMLParser()
    parser.handle_starttag = lambda name, attributes: found.update([name, *dict(attributes)])
    parser.feed(page)
    return found


def element(page, name):
    """The markup of the section or figure with this id."""
    return re.search(rf'<(section|figure) id="{name}".*?</\1>', page, re.DOTALL)[0]


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())
