import pytest

from opf_verify import load_case


@pytest.fixture(scope="session")
def village():
    pytest.importorskip("opendssdirect")
    from tests.three_phase.engine import VILLAGE

    return load_case(VILLAGE)


@pytest.fixture(scope="session")
def roomy(village):
    """With limits that its full load keeps."""
    return village.with_voltage_limits(0.85, 1.1)
