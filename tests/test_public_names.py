import subprocess
import sys

import pytest

import opf_verify


def test_every_public_name_loads():
    assert [getattr(opf_verify, name).__name__ for name in opf_verify.__all__] == opf_verify.__all__
    with pytest.raises(AttributeError):
        _ = opf_verify.no_such_name


def test_the_reference_loads_nothing_of_its_judge():
    script = "import sys, opf_reference; sys.exit('opf_verify' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
