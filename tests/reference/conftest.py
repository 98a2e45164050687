import pytest

from opf_reference import guess


@pytest.fixture(autouse=True)
def _fresh_programs():
    """Each test builds its own programs, so that a patch or a mutant reaches them."""
    guess._programs.cache_clear()
