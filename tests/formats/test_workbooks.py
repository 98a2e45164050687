"""What is particular to xlsx workbooks."""

import datetime
import io
import zipfile

import pytest

from opf_verify.errors import InputError
from opf_verify.formats import load_case, load_claim
from opf_verify.formats.tables import sheets
from tests.formats.samples import LINES, USERS, data_of, saved, table_case, unused, workbook

SHEETS = {
    "Cover": "A study of 2026\nVersion,3",
    "Sheet1": LINES,
    "Loads": USERS,
    "Plan": "Losses (kW),4.5\nUser,Bus,P (kW),Served\nbakery,Café,120.5,1\npump,farm,300,0.5",
    "Voltages": "Bus,V (pu)\nfarm,0.953",
}


def set_cell(sheet, cell, **attributes):
    def edit(book):
        for name, value in attributes.items():
            setattr(book[sheet][cell], name, value)

    return edit


def rezipped(content, name, edit):
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        parts = {each: old.read(each) for each in old.namelist()}
    parts[name] = edit(parts.get(name, b""))
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new:
        for each, data in parts.items():
            new.writestr(each, data)
    return stream.getvalue()


def test_one_workbook_holds_a_case_and_a_claim(tmp_path):
    path = saved(tmp_path, "a.xlsx", workbook(SHEETS, set_cell("Plan", "D4", number_format="0%")))
    case = load_case(path, decimal="comma")  # no locale applies to stored numbers
    assert data_of(case) == data_of(table_case(tmp_path))
    assert not unused(case)
    claim = load_claim(path, case)
    assert (claim.served, claim.losses_mw) == ({"bakery": 1, "pump": 0.5}, 0.0045)
    assert claim.v_pu["farm"].resolution == 0.001


def test_a_wrong_stated_size_hides_no_row(tmp_path):
    part = "xl/worksheets/sheet3.xml"
    content = rezipped(workbook(SHEETS), part, lambda xml: xml.replace(b"A1:D3", b"A1:D2"))
    assert len(load_case(saved(tmp_path, "a.xlsx", content)).users) == 2


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            set_cell("Sheet1", "E3", value="=2*1250"),
            "sheet 'Sheet1': row 3: .*no calculated result",
        ),
        (set_cell("Sheet1", "E3", value="#REF!"), "spreadsheet error '#REF!'"),
        (set_cell("Loads", "A2", value=datetime.date(2026, 1, 2)), "is the date or time"),
        (set_cell("Loads", "C1", value="P"), "sheet 'Loads': column 'P': does not say its unit"),
    ],
)
def test_faults_are_named(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        load_case(saved(tmp_path, "a.xlsx", workbook(SHEETS, edit)))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda xml: xml + b" " * 2**21, "unpacks to more than the limit of 1 MiB"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml, "XML entities"),
        (lambda xml: xml.replace(b'<row r="3"', b'<row r="999999999"'), "past the limit"),
        (lambda xml: xml[:-40], "not a readable workbook"),
    ],
)
def test_bombs_and_damage_are_refused(tmp_path, monkeypatch, edit, message):
    monkeypatch.setattr(sheets, "MAX_WORKBOOK_BYTES", 2**20)
    monkeypatch.setattr(sheets, "MAX_ROWS", 1000)
    content = rezipped(workbook(SHEETS), "xl/worksheets/sheet3.xml", edit)
    with pytest.raises(InputError, match=message):
        load_case(saved(tmp_path, "a.xlsx", content))
