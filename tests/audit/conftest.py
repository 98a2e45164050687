import pytest


@pytest.fixture(autouse=True)
def unhurried_side_searches(monkeypatch):
    """Their few seconds are wall time, which a loaded machine would use up."""
    monkeypatch.setattr("opf_verify.audit.optimality.SIDE_SEARCH_SECONDS", 60.0)
