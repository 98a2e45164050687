"""Small files that several tests start from. All the data is invented."""

import io
from dataclasses import replace

from opf_verify.formats import load_case

SCRIPT = """function mpc = three
% The root is not the first row, and its voltage is Vg, not Vm.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
	7	1	0.8	0.3	0.01	0.2	1	1	0	11	1	1.06	0.94;
	3	3	0	0	0	0	1	1	5	33	1	1	1;
	9	1	0.5	0.1	0	0	1	1	0	11	1	1.1	0.9;
];
mpc.gen = [
	3	0	0	10	-10	1.02	10	1	10	0;
	9	0.2	0.05	1	-1	1	10	1	1	0;
];
mpc.branch = [
	3	7	0.01	0.08	0	4	0	0	0.975	30	1;
	9	7	0.05	0.03	0.002	0	0	0	0	0	1;
	3	9	0.05	0.03	0	0	0	0	0	0	0;
];
"""

LINES = """Base voltage = 10 kV
From,To,R (ohm),X (ohm),Rating (kVA),Status
sub,Café,1.5,0.75,2500,on
Café,farm,2.25,1,,on
farm,sub,3,1,,off
"""
USERS = """User,Bus,P (kW),Q (kvar)
bakery,Café,120.5,40
pump,farm,300,90.25
"""


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def table_case(folder, lines=LINES, users=USERS, **options):
    users_file = users and saved(folder, "users.csv", users)
    return load_case(saved(folder, "lines.csv", lines), users=users_file, **options)


def grid_of(text):
    """The rows of a plain CSV text, with numbers as numbers."""

    def typed(cell):
        return float(cell) if cell.replace(".", "").isdigit() else cell or None

    return [[typed(cell) for cell in line.split(",")] for line in text.splitlines()]


def workbook(sheets, edit=lambda book: None):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in grid_of(text):
            sheet.append(row)
    edit(book)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def mat_file(variables, **options):
    import scipy.io

    scipy.io.savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


def script_matrices():
    """The matrices of SCRIPT, read by numpy."""
    import numpy as np

    bodies = (SCRIPT.split(f"mpc.{name} = [")[1].split("]")[0] for name in ("bus", "gen", "branch"))
    bus, gen, branch = (np.loadtxt(body.replace(";", "").splitlines()) for body in bodies)
    gen, branch = np.pad(gen, ((0, 0), (0, 11))), np.pad(branch, ((0, 0), (0, 2)))
    return {"version": "2", "baseMVA": 10.0, "bus": bus, "gen": gen, "branch": branch}


def data_of(case):
    """A case without its name and notes."""
    return replace(case, name="", notes=(), reading=(), units={})


def noted(case, *phrases):
    return any(all(phrase in note for phrase in phrases) for note in case.notes)


def unused(read, *phrases):
    """What the input that was given and not used could change, of that with these phrases."""
    items = [item for item in read.reading if item.status == "unused"]
    found = [item for item in items if all(x in f"{item.what} {item.remedy}" for x in phrases)]
    return {effect for item in found for effect in item.affects}
