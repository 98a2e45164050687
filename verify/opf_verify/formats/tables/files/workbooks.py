"""Workbooks as sheets: xlsx, xls and ods."""

import io
import warnings
import zipfile

from opf_verify.errors import InputError, shown
from opf_verify.formats.tables import sheets
from opf_verify.formats.tables.files.ods import ods_sheets
from opf_verify.formats.tables.files.xls import xls_sheets
from opf_verify.formats.tables.files.xlsx import xlsx_sheets
from opf_verify.formats.tables.sheets import Sheet

_ZIP, _COMPOUND_FILE = b"PK\3\4", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def workbook_sheets(content: bytes, file: str) -> list[Sheet]:
    try:
        with warnings.catch_warnings(action="ignore"):
            if content.startswith(_COMPOUND_FILE):
                _check_size(len(content))
                return xls_sheets(content, file)
            parts = _unpacked(content)
            if "content.xml" in parts:
                return ods_sheets(parts["content.xml"], file)
            return xlsx_sheets(content, parts, file)
    except InputError:
        raise
    except Exception as error:  # the libraries raise every kind on a damaged file
        raise InputError(
            f"is not a readable workbook ({shown(str(error))}); save it as xlsx or CSV, "
            "without a password"
        ) from error


def _check_size(size: int) -> None:
    if size > sheets.MAX_WORKBOOK_BYTES:
        limit = sheets.MAX_WORKBOOK_BYTES >> 20
        raise InputError(f"unpacks to more than the limit of {limit} MiB; use CSV files")


def _unpacked(content: bytes) -> dict[str, bytes]:
    """zipfile never unpacks more than a member's stated size, so these sizes bound the work."""
    parts = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is packed in a way that no spreadsheet uses; save it again")
            with archive.open(member) as part:
                parts[member.filename] = part.read(member.file_size)
            if b"<!ENTITY" in parts[member.filename].replace(b"\0", b""):
                raise InputError("defines XML entities, which no spreadsheet does; save it again")
    return parts
