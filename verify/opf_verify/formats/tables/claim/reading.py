"""Tables of decisions, voltages and flows as a claim."""

import re
from collections.abc import Sequence
from typing import Any

from opf_verify.case import Case, User
from opf_verify.case.reading import Effect
from opf_verify.errors import InputError, listed, shown
from opf_verify.formats.draft import GUESSED_CODE_PAGE
from opf_verify.formats.notes import Notes
from opf_verify.formats.options import ImportOptions, Problem
from opf_verify.formats.tables.book.pages import Book
from opf_verify.formats.tables.book.roles import DECISIONS, FLOWS, claim_roles
from opf_verify.formats.tables.book.row import Row
from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.book.unread import Unread, column_matters
from opf_verify.formats.tables.case.demands import is_sum
from opf_verify.formats.tables.case.line_finder import LineFinder
from opf_verify.formats.tables.case.parts import CaseParts
from opf_verify.formats.tables.case.reading import FREE_BASE
from opf_verify.formats.tables.claim.decisions import Decisions
from opf_verify.formats.tables.claim.figures import Figures
from opf_verify.formats.tables.claim.parts import ClaimParts
from opf_verify.formats.tables.claim.totals import Totals
from opf_verify.formats.tables.meaning.instructions import Instructions
from opf_verify.formats.tables.meaning.units import Bases
from opf_verify.formats.tables.sheets import Sheet
from opf_verify.result import Result

_SUMMARY_ROWS = 20
_TOTALS = {"shed_p": "shed_mw", "loss_mw": "losses_mw", "loss_mvar": "losses_mvar"}
_TOTALS |= {"served_p": "served_mw", "served_q": "served_mvar"}
_MAY_DECIDE = re.compile(
    r"(?i)shed|serv|curtail|suppl|load|demand|dispatch|gen|dg|switch|cap|[pq]\b"
)


def claim_parts(sheets: list[Sheet], options: ImportOptions, note: Notes) -> ClaimParts:
    return ClaimParts(Book(sheets, Instructions(options), note))


def stated_problem(sheets: list[Sheet]) -> Problem:
    """A plan that opfcert wrote says which problem it answers."""
    rows = (cells for sheet in sheets[:1] for _, cells in sheet.rows[:_SUMMARY_ROWS])
    return "file" if any(cells[-2:] == ["Problem", "file"] for cells in rows) else "shedding"


def claim_from_sheets(
    sheets: list[Sheet], case: Case, options: ImportOptions, note: Notes
) -> Result:
    parts = claim_parts(sheets, options, note)
    claim = _Claim(parts, case)
    with parts.reader.problems.gathered():
        parts.read_statements()
        own = CaseParts(Book(sheets, parts.reader.told, Notes())) if parts.book.has_case else None
        names = [each.name for each in own.scenarios] if own else []
        parts.choose(
            options.scenario
            or (
                names[0]
                if len(names) == 1 and not parts.unlabelled and names[0] in parts.labels
                else None
            ),
            names,
        )
        claim.read()
    parts.reader.problems.check(parts.book.file)
    if GUESSED_CODE_PAGE in note.sentences():
        claim.check_legible()
    return claim.result()


class _Claim:
    def __init__(self, parts: ClaimParts, case: Case) -> None:
        self._parts, self._case, self._note = parts, case, parts.reader.note
        self._bases = Bases(None if FREE_BASE in case.notes else case.base_mva)
        self._decisions, self._finder = Decisions(case, self._bases), LineFinder(list(case.lines))
        self._totals = Totals(parts, case, self._bases, self._decisions, self._finder)
        self._unread = Unread(parts.reader, ["figure"])
        self._figures = Figures(case, self._decisions, self._finder, self._unread)
        self._tables: list[tuple[Table, list[str]]] = []
        for piece in parts.pieces:
            piece.claim.knows = self._knows

    def _knows(self, name: str) -> bool:
        known = self._decisions.find(name) or self._decisions.buses.get(name)
        return bool(known) or self._finder.named(name) is not None

    def check_legible(self) -> None:
        """An id that a wrong code page has garbled is no fault of the claim."""
        named = (
            *self._decisions.served,
            *self._decisions.p_mw,
            *self._figures.v_pu,
            *self._figures.lines,
        )
        if garbled := [name for name in named if not (name.isascii() or self._knows(name))]:
            raise InputError(
                f"names {listed(garbled)}, which the case lacks, and is not Unicode; name its code "
                "page with --encoding"
            )

    def read(self) -> None:
        if (
            base := self._parts.restated.figure("base_mva", Bases(1.0))
            or self._parts.reader.told.options.base_mva
        ):
            self._bases = self._decisions.bases = Bases(float(base))
        self._totals.read()
        for table in (piece.claim for piece in self._parts.pieces):
            self._figures.name_buses(table)
            self._tables.append((table, roles := claim_roles(table)))
            if "flows" in roles:
                self._figures.name_flows(table)
            readers = {
                "decisions": self._decisions.read,
                "voltages": self._figures.voltage,
                "flows": self._figures.flow,
                "shed": self._shed,
            }
            for role in roles:
                table.each(readers[role])
            if roles and "flows" not in roles:
                self._compare_demands(table)
            for total in table.totals if roles else ():
                self._total(table, total)

    def _shed(self, row: Row) -> None:
        self._totals.lists_shed = True
        self._decisions.shed(self._decisions.of_row(row))

    def _compare_demands(self, table: Table) -> None:
        """A column that repeats the case's demands states nothing of its own."""
        for key in filter(table.has, ("p", "q", "s")):
            columns = table.columns[key]
            agrees = all(each.is_clear for each in columns) and all(
                self._asks(row, key) for row in table
            )
            for column in columns:
                column.used = agrees

    def _asks(self, row: Row, key: str) -> bool:
        if "pu" in row.unit(key).measure and self._bases.mva is None:
            return False
        if (figure := row.figure(key, self._bases)) is None:
            return True
        user = self._decisions.find(row.raw("id")) or self._decisions.find(row.raw("name"))
        there = self._decisions.at_bus.get(self._decisions.buses.get(row.raw("bus")) or "", [])
        groups: list[Sequence[User]] = (
            [[user]] if user else [there, [u for u in there if u.p_mw > 0]]
        )
        powers = (sum(complex(each.p_mw, each.q_mvar) for each in group) for group in groups)
        values = ({"p": x.real, "q": x.imag, "s": abs(x)}[key] for x in powers)
        return any(
            abs(abs(value) - abs(figure)) <= figure.resolution * (0.5 + 1e-6) + 1e-12 * abs(value)
            for value in values
        )

    def _total(self, table: Table, total: Row) -> None:
        """A total that is the sum of its rows says no more than they do."""
        for key in (key for key in (*DECISIONS, *FLOWS, "served_q", "v") if total.filled(key)):
            if key in _TOTALS and is_sum(table, total, key, self._bases, exactly=True):
                self._note.harmless(
                    "Totals that are the sums of their rows stand in", table.sheet.short_place
                )
            elif (
                key in _TOTALS and len(table.totals) == 1 and _TOTALS[key] not in self._totals.found
            ):
                self._totals.found[_TOTALS[key]] = total.figure(key, self._bases)
            else:
                where = f"{table.sheet.short_place}, row {total.number}"
                self._unread.unused(
                    f"The total {shown(str(total.raw(key)))} in {where} is not judged",
                    "totals",
                    where,
                )

    def result(self) -> Result:
        decisions, case, found = self._decisions, self._case, self._totals.found
        named = {*decisions.served, *decisions.p_mw, *decisions.q_mvar}
        all_shed = all(decisions.served.get(name, 1) < 1 for name in named)
        lists_shed = self._totals.lists_shed or any(
            t.has("shed", "shed_p", "shed_s") for t, _ in self._tables
        )
        if (all_shed and (named or lists_shed)) or self._totals.lists_shed:
            if not named or any(u.id not in named and u.kind != "fixed" for u in case.users):
                self._note.assumed(
                    "Loads that the claim does not list as shed are served", affects=["figure"]
                )
                found["unlisted"] = "served"
        elif blank := [r for r in decisions.blank_rows if "v" not in r.table.columns]:
            key = next(
                key
                for key in (*DECISIONS, "generation", "served_q")
                if key in blank[0].table.columns
            )
            raise blank[0].error("is empty; write yes, no or a fraction", key)
        if (source_v := self._totals.source_v) is not None:
            self._figures.v_pu.setdefault(case.sources[0].bus, source_v)
        chosen = {
            s.bus: self._figures.v_pu[s.bus]
            for s in case.sources
            if s.v_min_pu is not None and s.bus in self._figures.v_pu
        }
        figures: dict[str, Any] = {
            "served": decisions.served,
            "served_p_mw": decisions.p_mw,
            "served_q_mvar": decisions.q_mvar,
            "source_v_pu": chosen,
            "v_pu": self._figures.v_pu,
            "angle_deg": self._figures.angles,
            "lines": self._figures.lines,
        }
        found |= {key: value for key, value in figures.items() if value}
        self._record_unread(has_plan=bool(named) or "unlisted" in found)
        if found.get("status") != "infeasible" and not set(found) - {"status", "method", "problem"}:
            raise self._nothing()
        return Result(notes=self._note.sentences(), reading=self._note.items(), **found)

    def _record_unread(self, *, has_plan: bool) -> None:
        """With no decisions a claim is about full load, unless they may be among the unread."""
        parts = self._parts

        def affects(may_decide: object) -> list[Effect]:
            return ["network", "figure"] if may_decide and not has_plan else ["figure"]

        for table, roles in self._tables:
            if not roles:
                self._unread.table(table, affects=affects(True))
                continue
            unread = [
                c
                for c in table.all_columns
                if not (c.used or c.ignored) and column_matters(table, c)
            ]
            decides = any(
                _MAY_DECIDE.search(c.name) or len(set(c.cells(table.block))) < 3 for c in unread
            )
            self._unread.columns(table, affects=affects(decides and "flows" not in roles))
        for statement in parts.loose:
            self._unread.statement(
                statement,
                affects=affects(re.search("(?i)shed|curtail|dg|capac|open", statement.text)),
            )
        for name in parts.passed_over:
            what = f"The results of {shown(name)} are not known to be about this scenario"
            self._unread.unused(
                what, name, "", "--sheet NAME=results:SCENARIO", affects=affects(True)
            )
        for label in parts.outage_unknown:
            what = f"The claim is about {shown(label)}, and the case has no such outage"
            self._unread.unused(what, label, "", affects=["network"])
        shared = parts.book.has_case
        read = [page.sheet for page in parts.book.pages if not shared or page.is_results]
        self._unread.sheets(parts.book.aside if not shared else {"ignored": [], "hidden": []}, read)

    def _nothing(self) -> InputError:
        unread = [item.what for item in self._note.items() if item.status == "unused"]
        remedy = "name its columns with --column or --header, or give --sheet NAME=results"
        problem = "states no result, such as the columns User, Served or Bus, V (pu)"
        return InputError("; ".join([problem, *unread[:3], remedy]))
