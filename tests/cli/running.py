"""Run the command line in this process, as the tests of several commands do."""

import contextlib
import io
from typing import NamedTuple

from opf_verify.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def opfcert(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
    return Outcome(code, out.getvalue(), err.getvalue())
