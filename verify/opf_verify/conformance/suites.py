"""Test classes for pytest. They are made on request, so no plugin slows other pytest runs."""

from collections.abc import Callable
from functools import cache
from typing import Any

from opf_verify.case import Case
from opf_verify.conformance.api import conform
from opf_verify.conformance.judging.checks import CHECKS, POWER_FLOW_CHECKS
from opf_verify.conformance.reporting.report import Report
from opf_verify.verdict import Verdict


def solver_suite(solve: Callable[[Case], Any], **options: Any) -> type:
    """A class with a test for each check; give it a name that starts with Test.

    The options are those of `conform`. The solver runs once, when the first test does.
    """
    return _suite(solve, CHECKS, options)


def power_flow_suite(power_flow: Callable[[Case], Any], **options: Any) -> type:
    """The same for a power flow, which returns `v_pu` and any other figures of a result."""
    return _suite(power_flow, POWER_FLOW_CHECKS, {**options, "power_flow": True})


def _suite(solve: Callable[[Case], Any], checks: tuple[str, ...], options: dict[str, Any]) -> type:
    @cache
    def report() -> Report:
        outcome = conform(solve, **{"keep_going": True, **options})
        if "interrupted" in outcome.notes:
            raise KeyboardInterrupt
        return outcome

    def test_of(check: str) -> Callable[[object], None]:
        return lambda _self: _assert_check(report(), check)

    tests = {f"test_{check.replace('-', '_')}": test_of(check) for check in checks}
    return type("TestConformance", (), tests)


def _assert_check(report: Report, check: str) -> None:
    import pytest

    for failure in report.failures:
        if failure.check == check:
            pytest.fail(str(failure), pytrace=False)
    if check in report.not_judged:
        pytest.skip(report.not_judged[check])
    finding = next(finding for finding in report.findings if finding.name == check)
    if finding.verdict is Verdict.UNDECIDED:
        if finding.evidence["holds"] or report.failures:
            pytest.skip(f"undecided: {finding.summary}")
        pytest.fail(f"undecided on every case: {finding.summary}", pytrace=False)
    if finding.evidence["known"]:
        pytest.xfail(finding.summary)
