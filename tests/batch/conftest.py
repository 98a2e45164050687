import pytest


@pytest.fixture(autouse=True)
def journals(tmp_path, monkeypatch):
    """Where unfinished runs are kept, apart from the developer's own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "opfcert" / "unfinished"
