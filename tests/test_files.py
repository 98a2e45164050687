import os

import pytest

from opf_verify import files
from opf_verify.errors import InputError


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "result.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        files.write_atomically(target, "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("result.json", "old")
    ]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_recognised_under_another_name(tmp_path, link):
    original, alias = tmp_path / "case.json", tmp_path / "alias.json"
    original.write_text("{}")
    link(original, alias)
    with pytest.raises(InputError, match="is also an input"):
        files.check_outputs([alias], [original])


def test_outputs_that_clash_or_cannot_be_written_are_refused(tmp_path):
    for outputs, problem in [
        ([tmp_path / "a", tmp_path / "." / "a"], "another output"),
        ([tmp_path], "is a folder"),
        ([tmp_path / "absent" / "a"], "folder does not exist"),
    ]:
        with pytest.raises(InputError, match=problem):
            files.check_outputs(outputs, [])


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "big").write_bytes(b"x" * 11)
    assert files.read_bytes(tmp_path / "big", limit=11) == b"x" * 11
    with pytest.raises(InputError, match="larger than the limit"):
        files.read_bytes(tmp_path / "big", limit=10)


def test_a_code_page_is_used_only_when_asked_for():
    content = "a\nMüller".encode("cp1252")
    assert files.decode(content, fallback="cp1252") == "a\nMüller"
    with pytest.raises(InputError, match="line 2 has the byte 0xfc"):
        files.decode(content)
