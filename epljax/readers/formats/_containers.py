"""What a file's first bytes say: unpack it, and refuse other formats by name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote, shorten
from epljax.data._limits import check_expansion
from epljax.readers.formats._source import drain

_UNPACK = "Unpack it first, or pack it with gzip or zip"
_EXPORT = "Export the table as CSV"
_RESAVE = "Save it as .xlsx or CSV"
_FROM_SAS = "a SAS file. Export it as CSV, or pass pandas.read_sas's frame in Python"
_FROM_NUMPY = "a NumPy file. In Python, pass the array that numpy.load gives"
_PICKLE = "a Python pickle. Load it yourself if you trust it, and pass the table"
_BY_START = {
    rb"\xd0\xcf\x11\xe0": f"an old .xls workbook, or one with a password. {_RESAVE}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"(?s:.{257})ustar[\0 ]": f"a tar archive. {_UNPACK}",
    rb"%PDF-": f"a PDF document. {_EXPORT}",
    rb"\{\\rtf": f"an RTF document. {_EXPORT}",
    rb"(\xef\xbb\xbf)?VoteKit \w*Profile": (
        "a VoteKit profile. Write each ballot on a line, as in 4: A > B > C, in a file named .abif"
    ),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": _FROM_SAS,
    rb"MATLAB \d\.\d MAT": "a MATLAB file. In MATLAB, load it and call writematrix",
    rb"SQLite format 3\0": f"an SQLite database. {_EXPORT}",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file. Save it as Parquet or CSV",
    rb"\x93NUMPY": _FROM_NUMPY,
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or netCDF file, such as a saved fit. Give the rankings",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture, not text. Give the table itself",
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|table)[\s>])": f"an HTML page. {_EXPORT}",
    rb"(\xef\xbb\xbf)?\s*<\?xml": f"XML. {_EXPORT}",
}
_BY_SUFFIX = {
    ".cvotes": "in the Condorcet Election Format. Convert it to ABIF or BLT",
    ".yaml": "YAML. Convert it to JSON or CSV",
    ".yml": "YAML. Convert it to JSON or CSV",
    ".toml": "TOML, such as a study's settings. Give the rankings as JSON or CSV",
    ".arff": f"in Weka's ARFF format. {_EXPORT}",
}
# Formats that are zip archives, by a member that each has.
_BY_MEMBER = {
    r"META-INF/manifest\.xml|content\.xml": f"an OpenDocument file, such as .ods. {_RESAVE}",
    r"xl/workbook\.bin": f"a binary .xlsb workbook. {_RESAVE}",
    r"Index/Document\.iwa": f"an Apple Numbers document. {_RESAVE}",
    r"word/document\.xml": f"a Word document. {_EXPORT}",
    r".*\.npy": _FROM_NUMPY,
}
# Each compression's first bytes, suffix and reader.
_STREAMS: dict[str, tuple[bytes, str, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", r"\.gz(ip)?$", gzip.open),
    "bzip2": (rb"BZh\d(1AY&SY|\x17rE8P)", r"\.bz(ip)?2$", bz2.open),
    "xz": (rb"\xfd7zXZ\0", r"\.xz$", lzma.open),
}
_WORKBOOK = re.compile(r"xl/workbook\d*\.xml")
_CLUTTER = re.compile(r"(.*/)?(__MACOSX/.*|\..*|(readme|licen[cs]e)(\.\w+)?)?", re.IGNORECASE)
# A download may be packed twice. An archive that holds itself must not be followed for ever.
_MOST_LAYERS = 3
# What the standard library raises for a damaged, encrypted or unsupported archive.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


class Unpacked(NamedTuple):
    content: bytes
    suffix: str  # of the innermost name, in lower case
    wrapping: str  # such as ", in gzip"
    is_workbook: bool
    sheet: str | int | None  # unless it chose a member


def unpack(content: bytes, name: str, sheet: str | int | None, delimited: bool) -> Unpacked:
    """The innermost file. `sheet` chooses among a zip archive's members.

    `delimited` is the caller's word that text is a table, whatever it starts with or is named.
    """
    wrapping, packed_size = "", len(content)
    for _ in range(_MOST_LAYERS + 1):
        suffix = PurePosixPath(name).suffix.lower()
        try:
            if kind := next((x for x in _STREAMS if re.match(_STREAMS[x][0], content)), None):
                _, ending, opened = _STREAMS[kind]
                content = drain(opened(io.BytesIO(content)), packed_size)
                name, wrapping = re.sub(ending, "", name, flags=re.I), f", in {kind}{wrapping}"
                continue
            if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                if not delimited or re.search(rb"[\0-\x08]|^%PDF", content[:1024]):
                    _refuse_known(content, suffix)
                return Unpacked(content, suffix, wrapping, False, sheet)
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if any(map(_WORKBOOK.fullmatch, archive.namelist())):
                    return Unpacked(content, suffix, wrapping, True, sheet)
                member, sheet = _member(archive, sheet)
                check_expansion(member.file_size, packed_size)
                with archive.open(member) as file:
                    content = drain(file, packed_size)
            name, wrapping = member.filename, f", in zip as {quote(member.filename)}{wrapping}"
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"The archive or workbook is damaged or locked ({shorten(error)}). Get it again, "
                "or unpack it yourself."
            ) from error
    raise InputError(f"The file is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def choose(names: list[str], wanted: str | int | None, container: str) -> int:
    """Which sheet, R object or file of an archive the caller means, by name or number."""
    key = str(wanted).casefold()
    named = [i for i, x in enumerate(names) if key in (x.casefold(), x.casefold().split("/")[-1])]
    numbered = [i for i in range(len(names)) if key == str(i + 1)]
    chosen = (named or numbered) if isinstance(wanted, str) else (numbered or named)
    if len(chosen) != 1:
        lacking = "" if wanted is None else f", and not {quote(wanted)}"
        held = f"The {container} holds {in_words(list(map(quote, names)), ', ')}{lacking}."
        raise InputError(held, " Choose one with ", Argument("sheet", "NAME"), ".")
    return chosen[0]


def _refuse_known(content: bytes, suffix: str) -> None:
    start = content[:1024]
    what = next((what for magic, what in _BY_START.items() if re.match(magic, start)), None)
    if what := what or _BY_SUFFIX.get(suffix):
        raise InputError(f"The file is {what}.")


def _member(
    archive: zipfile.ZipFile, wanted: str | int | None
) -> tuple[zipfile.ZipInfo, str | int | None]:
    for pattern, what in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, name) for name in archive.namelist()):
            raise InputError(f"The file is {what}.")
    members = [each for each in archive.infolist() if not _CLUTTER.fullmatch(each.filename)]
    if not members:
        raise InputError("There are no rankings: the zip archive holds no data file.")
    chosen = members[0]
    if len(members) > 1 or str(wanted) in (chosen.filename, PurePosixPath(chosen.filename).name):
        chosen, wanted = members[choose([x.filename for x in members], wanted, "zip archive")], None
    # The other methods can unpack a few bytes to gigabytes in one step, before any check.
    if chosen.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("The zip archive is compressed in an unusual way. Unpack it first.")
    return chosen, wanted
