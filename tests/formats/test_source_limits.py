import pytest

from opf_verify.case.plausibility import warnings
from opf_verify.errors import UnsupportedError
from opf_verify.formats import load_case
from tests.formats.samples import SCRIPT, saved


@pytest.mark.parametrize(
    ("field", "limit", "supply"),
    # At full load case33bw takes 3.715 MW and 2.3 MVAr, and loses 0.2027 MW and 0.1351 MVAr.
    [("max_p_mw", 3.8, "3.91768 MW"), ("min_p_mw", 4, "3.91768 MW"), ("max_q_mvar", 2, "2.43514")],
)
def test_a_binding_limit_of_a_pandapower_source_is_refused(field, limit, supply):
    net = pytest.importorskip("pandapower.networks").case33bw()
    assert warnings(load_case(net)) == []
    net.ext_grid[field] = limit
    with pytest.raises(UnsupportedError, match=f"ext_grid: .* supplies {supply}"):
        load_case(net)


def test_a_binding_limit_of_a_matpower_source_is_a_warning(tmp_path):
    assert warnings(load_case(saved(tmp_path, "ample.m", SCRIPT))) == []
    short = SCRIPT.replace("1.02\t10\t1\t10\t0", "1.02\t10\t1\t1\t0")
    (warning,) = warnings(load_case(saved(tmp_path, "short.m", short)))
    assert "over its own limit of 1 MW, which is not applied" in warning
