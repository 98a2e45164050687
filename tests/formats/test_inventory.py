"""Every column, field and option that the installed tools know has a class."""

import importlib.util
import inspect
import re
from pathlib import Path

import pandapower as pp
import pytest

from opf_verify.formats.matpower import inventory as matpower
from opf_verify.formats.matpower.columns import COLUMNS
from opf_verify.formats.pandapower import inventory
from opf_verify.formats.pandapower.repeats import JUDGED_COLUMNS


def package_folder(name):
    return Path(importlib.util.find_spec(name).submodule_search_locations[0])


def words(classes):
    return [word for names in classes.values() for word in names.split()]


@pytest.mark.parametrize(
    ("table", "file"), [("bus", "bus"), ("gen", "gen"), ("branch", "brch"), ("gencost", "cost")]
)
def test_each_column_of_matpower_has_one_class_and_its_own_number(table, file):
    source = (package_folder("matpower") / "lib" / f"idx_{file}.m").read_text()
    indices = source.partition("%% define the indices")[2]
    theirs = {name: int(at) for name, at in re.findall(r"(?m)^(\w+) *= *(\d+);", indices)}
    assert theirs == COLUMNS[table]
    assert sorted(words(matpower.COLUMN_CLASSES[table])) == sorted(theirs)


def test_each_field_that_matpower_reads_has_a_class():
    sources = (
        file.read_text("latin-1") for file in (package_folder("matpower") / "lib").glob("*.m")
    )
    theirs = {field for source in sources for field in re.findall(r"\bmpc\.(\w+)", source)}
    ours = {*matpower.USED_FIELDS.split(), *matpower.HARMLESS_FIELDS.split()}
    assert len(theirs) > 30
    assert theirs - ours - set(matpower.UNUSED_FIELDS) == set()


def test_each_table_of_pandapower_has_a_class():
    net = pp.create_empty_network()
    theirs = {name for name in net if hasattr(net[name], "columns")}
    ours = {*inventory.COLUMN_CLASSES, *inventory.UNUSED_TABLES, *inventory.HARMLESS_TABLES.split()}
    assert {name for name in theirs - ours if not name.startswith(("res_", "_"))} == set()


BUILDERS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}


@pytest.mark.parametrize("table", inventory.COLUMN_CLASSES)
def test_each_column_of_pandapower_has_one_class(table):
    """Optional columns are known from the function that creates a row, and from the schema."""
    arguments = inspect.signature(getattr(pp, f"create_{BUILDERS.get(table, table)}")).parameters
    theirs = {*pp.create_empty_network()[table].columns, *arguments}
    if (schema := package_folder("pandapower") / "network_schema" / f"{table}.py").exists():
        inputs = re.split(r"(?m)^_?res_", schema.read_text())[0]
        theirs |= set(re.findall(r'"(\w+)": pa\.Column', inputs))
    theirs -= {"net", "index", "kwargs", "check", "geodata", "coords"}
    ours = words(inventory.COLUMN_CLASSES[table]) + words(inventory.COMMON_COLUMNS)
    assert theirs - set(ours) == set()
    assert len(ours) == len(set(ours))


def test_each_option_of_pandapower_has_one_class():
    from pandapower.auxiliary import _init_runpp_options

    listed = re.search(
        r"standard_parameters = \[(.*?)]", inspect.getsource(pp.set_user_pf_options), re.S
    )
    theirs = set(re.findall(r"\w+", listed[1])) | set(inspect.signature(pp.runpp).parameters)
    theirs |= set(re.findall(r"kwargs\.get\(.(\w+)", inspect.getsource(_init_runpp_options)))
    ours = words(inventory.OPTION_CLASSES)
    assert theirs - set(ours) == {"net", "kwargs"}
    assert len(ours) == len(set(ours))


def test_each_result_that_counts_as_judged_is_one_of_pandapowers():
    net = pp.create_empty_network()
    for table in ("bus", "line", "trafo", "trafo3w", "impedance", "load", "gen", "xward"):
        assert set(JUDGED_COLUMNS[table]) <= set(net[f"_empty_res_{table}"].columns)
