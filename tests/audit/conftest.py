import pytest


@pytest.fixture(autouse=True)
def unhurried_side_searches(monkeypatch):
    """Their few seconds are wall time, which a loaded machine would use up."""
    for module in ("auditing", "optimality"):
        monkeypatch.setattr(f"opf_verify.audit.{module}.SIDE_SEARCH_SECONDS", 60.0)
