"""Hypothesis profiles and the fixtures that every part of the suite may use."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Solvers that start threads of their own only get in the way of parallel test workers.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    max_examples=50,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=10_000)
settings.load_profile(os.environ.get("OPFCERT_PROFILE", "quick"))


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party feeders, which lies beside the checkout and is not part of it."""
    folder = Path(os.environ.get("OPFCERT_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "feeders").is_dir():
        pytest.skip("needs the paper's feeder tables: set OPFCERT_SHARED to their folder")
    return folder


@pytest.fixture(autouse=True)
def _in_the_checkout(monkeypatch):
    """Tests name examples by relative path, wherever pytest was started."""
    monkeypatch.chdir(Path(__file__).parents[1])


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Unfinished runs are kept in the user's cache folder, which tests must leave alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield
