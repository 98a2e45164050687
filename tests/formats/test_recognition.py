"""Formats that are named, with a way out, and never read."""

import io
import pickle
import zipfile

import pytest

from opf_verify.errors import UnsupportedError
from opf_verify.formats import load_case

CIM = b'\xef\xbb\xbf<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#"/>'


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model_EQ.xml", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.nc", b"\x89HDF\r\n\x1a\n\0", "PyPSA network, convert it with examples/"),
        ("case.RAW", b"0, 100.0, 33\n\n\n", "PSS/E case; convert it in MATPOWER"),
        ("case.txt", b" 0,  100.00, 33, 0, 1, 60.00  / PSS(R)E-33.0\n", "psse2mpc"),
        ("case.json", b'{"network": {"caseid": {"fields": ["ic"]}}}', "as a RAW file"),
        ("model_EQ.xml", CIM, "is a CIM"),
        ("model.zip", zipped(CIM), "is a CIM"),
        ("net.json", pickle.dumps({"bus": []}), "a pickle can run code"),
        ("net.p", pickle.dumps({"bus": []}, 0), "a pickle can run code"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UnsupportedError, match=message):
        load_case(tmp_path / name)


def test_a_pypsa_folder_is_not_read_as_a_studys_tables(tmp_path):
    (tmp_path / "network.csv").write_text("name,pypsa_version\nfeeder,1.4.0\n")
    (tmp_path / "lines.csv").write_text("name,bus0,bus1,r,x\nl,a,b,0.1,0.2\n")
    with pytest.raises(UnsupportedError, match="is a PyPSA network"):
        load_case(tmp_path)
