"""The one place where files are read, decoded and written."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path

from opf_verify.errors import InputError, require

StrPath = str | os.PathLike[str]

MAX_FILE_BYTES = 256 * 2**20

_FAMILIAR = (
    *(".json", ".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".m", ".mat"),
    *(".html", ".htm", ".pdf", ".doc", ".docx", ".odt", ".png", ".svg", ".xml", ".zip"),
    *(".yaml", ".yml", ".toml", ".parquet", ".h5", ".pkl", ".p", ".sqlite", ".gz", ".dss", ".raw"),
)

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: StrPath, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, refused unread where its size shows that it is past `limit`."""
    try:
        with open(path, "rb") as stream:
            if os.fstat(stream.fileno()).st_size <= limit:
                content = stream.read(limit + 1)  # a pipe states no size
                if len(content) <= limit:
                    return content
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}); check the path", file=str(path)
        ) from error
    raise InputError(f"is larger than the limit of {limit / 2**20:g} MiB", file=str(path))


def decode(content: bytes, *, fallback: str | None = None) -> str:
    """Text in the Unicode encoding that the bytes show, or else in the `fallback` code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is not None and encoding == "utf-8":
            return _decode_code_page(content, fallback)
        raise _undecodable(content, error) from error


def _decode_code_page(content: bytes, code_page: str) -> str:
    try:
        return content.decode(code_page)
    except UnicodeDecodeError as error:
        raise _undecodable(content, error) from error
    except LookupError as error:
        raise InputError(f"{code_page!r} is not a text encoding; try cp1252") from error


def _undecodable(content: bytes, error: UnicodeDecodeError) -> InputError:
    line = content.count(b"\n", 0, error.start) + 1
    return InputError(
        f"line {line} has the byte 0x{error.object[error.start]:02x}, which is not "
        f"{error.encoding} text; save the file as UTF-8"
    )


def check_outputs(outputs: Iterable[StrPath | None], inputs: Iterable[StrPath | None]) -> None:
    """Refuse, before any work is done, an output that would fail or replace another file in use."""
    in_use = [(Path(path), "an input") for path in inputs if path is not None]
    for output in (Path(path) for path in outputs if path is not None):
        if os.path.isdir(output):
            raise InputError("is a folder; name a file to write", file=str(output))
        if not os.path.isdir(os.path.dirname(os.path.realpath(output))):
            raise InputError("its folder does not exist; create it first", file=str(output))
        for other, role in in_use:
            if _same_file(output, other):
                raise InputError(f"is also {role}; choose another name", file=str(output))
        in_use.append((output, "another output"))


def check_extension(path: StrPath | None, written: Sequence[str]) -> None:
    """Refuse a name whose extension promises a format other than those that can be `written`.

    A name with no extension promises nothing, and nor does one such as `.out` or `.tmp`.
    """
    extension = extension_of(path or "")
    if extension in _FAMILIAR and extension not in written:
        problem = f"cannot be written as {extension}; end the name in {' or '.join(written)}"
        raise InputError(problem, file=str(path))
    if extension == ".xlsx" and find_spec("openpyxl") is None:
        require("openpyxl", extra="xlsx")


def extension_of(path: StrPath) -> str:
    return Path(path).suffix.lower()


def _same_file(first: Path, second: Path) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Write a file so that it holds either its old content or all of the new."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(data)  # a device or a pipe must not be replaced
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", file=str(path)) from error


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".opfcert-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
