"""A report as JUnit XML: one test for each check."""

import re
from xml.etree import ElementTree

from opf_verify.conformance.reporting.report import Report
from opf_verify.verdict import Verdict

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_SUITE = "opfcert.conform"


def _legal(text: str) -> str:
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def junit_xml(report: Report) -> bytes:
    """Refuted is a failure. Undecided is an error, unless a failure is why the run stopped."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name=_SUITE)
    details = {failure.check: str(failure) for failure in report.failures}
    undecided = "skipped" if report.failures else "error"
    tags = {Verdict.HOLDS: None, Verdict.REFUTED: "failure", Verdict.UNDECIDED: undecided}
    rows = [(each.name, tags[each.verdict], each.summary) for each in report.findings]
    rows += [(name, "skipped", reason) for name, reason in report.not_judged.items()]
    for name, tag, message in rows:
        test = ElementTree.SubElement(suite, "testcase", classname=_SUITE, name=name)
        if tag is not None:
            outcome = ElementTree.SubElement(test, tag, message=_legal(message))
            outcome.text = _legal(details.get(name, message))
    suite.set("tests", str(len(rows)))
    for total, tag in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(total, str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"
