"""The page: the verdict in plain words first, and then the evidence for it."""

from collections.abc import Iterator, Sequence
from importlib.resources import files

from opf_verify.audit.folder import FolderAudit
from opf_verify.audit.outcome import Audit
from opf_verify.audit.provenance import Provenance
from opf_verify.audit.summary import basis, headline, plain_words, tolerance_words
from opf_verify.audit.wording import STATEMENTS
from opf_verify.case import Case
from opf_verify.report.charts import line_loadings, voltage_profile
from opf_verify.report.diagram import feeder_diagram
from opf_verify.report.marks import Marks
from opf_verify.report.markup import Markup, bullets, joined, table, tag
from opf_verify.text import apart, counted, number

MOST_ROWS = 300
MOST_BROKEN_LIMITS = 30
_BUSES_ON_ONE_PAGE = 300

_HEAD = Markup(
    '<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
)
_TOTALS = {
    "objective": "Cost",
    "shed_mw": "Load shed, MW",
    "supply_mw": "Supply, MW",
    "losses_mw": "Losses, MW",
}
_LIMITS = {
    "v_min": ("Bus", "lowest voltage, pu"),
    "v_max": ("Bus", "highest voltage, pu"),
    "power": ("Line", "power, MVA"),
    "current": ("Line", "current, pu"),
}


def html_report(audit: Audit, provenance: Provenance | None = None) -> str:
    """The report of one audit."""
    marks, flow = Marks.of(audit), audit.evaluation.flow if audit.evaluation else None
    pictures = [_section("Feeder", feeder_diagram(audit, marks))]
    if flow and audit.case.lines:
        pictures += [
            _section("Voltage profile", voltage_profile(audit, flow, marks)),
            _section("Line loadings", line_loadings(flow, marks)),
        ]
    if len(audit.case.buses) > _BUSES_ON_ONE_PAGE:
        pictures.append(pictures.pop(0))  # or pages of diagram would bury the charts
    sections = [
        _verdict(audit.verdict, headline(audit), bullets(plain_words(audit))),
        _section("Findings", *_findings(audit)),
        *pictures,
        *_details(audit, marks),
        _section("Assumptions", *_assumptions(audit)),
        _provenance(provenance or Provenance.of(audit.case)),
    ]
    return _page(audit.case, sections)


def folder_report(folder: FolderAudit, provenance: Provenance) -> str:
    """The summary table of a folder of claims."""
    rows = (
        [tag("span", row.claim, title=row.sha256), _badge(row.verdict), row.reason]
        for row in folder.rows
    )
    hashes = ([row.claim, tag("code", row.sha256)] for row in folder.rows if row.sha256)
    skipped = [f"{name} is not a claim, and was skipped" for name in folder.skipped]
    sections = [
        _verdict(folder.verdict, folder.headline),
        _section("Claims", table(["Claim", "Verdict", "Why"], rows, "pairs")),
        _section("Assumptions", bullets([*folder.case.notes, *skipped, *folder.scope])),
        _section("The claims' hashes", table(["Claim", "SHA-256"], hashes, "pairs")),
        _provenance(provenance),
    ]
    return _page(folder.case, sections)


def _page(case: Case, sections: Sequence[Markup]) -> str:
    title = f"Audit: {case.name or 'unnamed feeder'}"
    sizes = {"bus": case.buses, "line": case.lines, "user": case.users, "source": case.sources}
    size = ", ".join(counted(len(members), noun) for noun, members in sizes.items())
    style = Markup(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    body = tag("body", tag("header", tag("h1", title), tag("p", size)), *sections)
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _section(title: str, *children: Markup, name: str | None = None) -> Markup:
    return tag("section", tag("h2", title), *children, id=name)


def _verdict(verdict: str, title: str, *children: Markup) -> Markup:
    return tag("section", tag("h2", title), *children, id="verdict", class_=verdict)


def _badge(verdict: str) -> Markup:
    return tag("span", verdict.capitalize(), class_=f"badge {verdict}")


def _note(text: str) -> Markup:
    return tag("p", text, class_="note")


def _findings(audit: Audit) -> Iterator[Markup]:
    rows = [[STATEMENTS[f.name], _badge(f.verdict), basis(f), f.summary] for f in audit.findings]
    rows += [
        [STATEMENTS[name], tag("span", "Not judged", class_="badge"), "", f"Because {reason}."]
        for name, reason in audit.not_judged.items()
    ]
    yield table(["Statement", "Verdict", "Basis", "Evidence"], rows, "findings")
    yield _note(
        "Proved: a certificate was checked in exact arithmetic. Computed: worked out in ordinary "
        "floating-point arithmetic. “True” figures are recomputed from the decisions alone. "
        "“pu” is per unit: 1 pu is the nominal value."
    )


def _details(audit: Audit, marks: Marks) -> Iterator[Markup]:
    plans = {"Claimed": audit.claim, "Recomputed": audit.recomputed, "Best plan found": audit.best}
    figures = {
        name: [getattr(result, key, None) for key in _TOTALS] for name, result in plans.items()
    }
    rows = [
        [name, *("–" if value is None else number(value) for value in values)]
        for name, values in figures.items()
        if any(value is not None for value in values)
    ]
    if rows:
        yield _section("Totals", table(["", *_TOTALS.values()], rows, "pairs"))
    if marks.shed:
        yield _section(f"Users shed ({len(marks.shed):,})", *_shed(audit, marks), name="shed")
    if marks.broken:
        yield _section(f"Limits broken ({len(marks.broken):,})", *_broken(marks), name="broken")


def _shed(audit: Audit, marks: Marks) -> Iterator[Markup]:
    unserved = marks.wanted_mw - marks.served_mw
    order = sorted(marks.shed, key=lambda k: (k not in marks.needless, -abs(unserved[k])))
    rows = (
        [
            user.id + (f" ({user.name})" if user.name and user.name != user.id else ""),
            user.bus,
            number(marks.wanted_mw[k]),
            number(marks.served_mw[k]),
            "shed needlessly" if k in marks.needless else "",
        ]
        for k in order[:MOST_ROWS]
        for user in [audit.case.users[k]]
    )
    yield table(["User", "Bus", "Demand, MW", "Served, MW", ""], rows, "users")
    if len(order) > MOST_ROWS:
        yield _note(f"The first {MOST_ROWS} are listed; the audit's JSON form has every share.")
    if marks.needless:
        yield _note(
            "Shed needlessly: a cheaper feasible plan serves this user more. That plan may shed "
            "others instead, as its finding says."
        )


def _broken(marks: Marks) -> Iterator[Markup]:
    rows = (
        [f"{_LIMITS[m.kind][0]} {m.place}", _LIMITS[m.kind][1], *apart(m.value, m.limit)]
        for m in marks.broken[:MOST_BROKEN_LIMITS]
    )
    yield table(["Place", "Kind of limit", "True value", "Limit"], rows, "pairs")
    if len(marks.broken) > MOST_BROKEN_LIMITS:
        yield _note(f"The worst {MOST_BROKEN_LIMITS} are listed; the diagram marks them all.")


def _assumptions(audit: Audit) -> Iterator[Markup]:
    model = (
        "The case is taken as given: a balanced radial network in steady state, whose demands do "
        "not depend on the voltage."
    )
    yield bullets([model, *audit.notes, tolerance_words(audit.tolerance)])
    yield tag("h3", "Premises of the published method")
    yield _note(
        "Khonji, Chau and Elbassioni prove their approximation scheme under these premises. No "
        "finding above depends on them, and one that is not met says nothing against the study."
    )
    rows = ([f.name, "met" if f.holds else "not met", f.summary] for f in audit.assumptions)
    yield table(["Premise", "Here", "Why"], rows, "premises")


def _provenance(provenance: Provenance) -> Markup:
    rows: list[list[str]] = [
        [name, joined(["SHA-256 ", tag("code", digest)])] for name, digest in provenance.hashes
    ]
    rows.append(["Versions", ", ".join(f"{k} {v}" for k, v in provenance.versions.items())])
    if provenance.command:
        rows.append(["To repeat this audit", tag("code", provenance.command, id="command")])
    listing = table(["Item", "Value"], rows, "pairs")
    return _section("Inputs and versions", listing, name="provenance")
