"""The sheets of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from itertools import islice
from typing import Any

from epljax._errors import Argument, InputError
from epljax._text import in_words, quote, shorten
from epljax.data._limits import check_limit
from epljax.readers._grid import Sheet, grid_of
from epljax.readers.formats._frames import text_of

# Real sheets shrink about tenfold. Only a file built to exhaust memory shrinks this much.
_MOST_COMPRESSION = 200
_MOST_ROWS = 2**20


def is_zip(content: bytes | str) -> bool:
    return isinstance(content, bytes) and content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, wanted: str | int | None) -> dict[str, Sheet]:
    """The sheet asked for, or else every visible one, by name."""
    import openpyxl

    try:
        _check_archive(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, which play no part here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            cells = 0
            for page in _choose(book.worksheets, wanted):
                page.reset_dimensions()  # The size that a sheet claims is often wrong.
                rows = islice(page.iter_rows(), _MOST_ROWS + 1)
                grid = grid_of(map(_texts, rows), unit="row")
                if len(grid) > _MOST_ROWS:
                    raise InputError(
                        f"Sheet {quote(page.title)} claims more rows than Excel allows; the limit "
                        f"is {_MOST_ROWS:,}. Export it as CSV."
                    )
                cells += grid.codes.size + len(grid)
                check_limit("cells", cells, "The workbook")
                sheets[page.title] = Sheet(grid, f"xlsx sheet {quote(page.title)}")
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through, of any type.
        raise InputError(
            f"The workbook is damaged ({shorten(error)}). Save it again, or export it as CSV."
        ) from error


def _check_archive(content: bytes) -> None:
    # zipfile stops at the declared size of a member, so a false one gains nothing.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", member.filename) for member in members):
        raise InputError(
            "The file is a zip archive, but not an xlsx workbook. Unpack it, or if it is a "
            "spreadsheet, save it as .xlsx or CSV."
        )
    size = sum(member.file_size for member in members)
    check_limit("unpacked bytes", size, "The workbook")
    if size > max(2**22, _MOST_COMPRESSION * len(content)):
        raise InputError(
            f"The workbook unpacks to {size // len(content):,} times its size; the limit is "
            f"{_MOST_COMPRESSION}. Save the sheet as CSV."
        )


def _choose(pages: list[Any], wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [page for page in pages if page.sheet_state == "visible"] or pages
    named = [page for page in pages if page.title.casefold() == str(wanted).casefold()]
    numbered = [page for i, page in enumerate(pages, start=1) if str(i) == str(wanted)]
    chosen = named + numbered if isinstance(wanted, str) else numbered + named
    if not chosen:
        titles = in_words([quote(page.title) for page in pages], ", ")
        raise InputError(
            f"There is no sheet {quote(wanted)}. Choose from {titles} with ",
            Argument("sheet", "NAME"),
            ".",
        )
    return chosen[:1]


def _texts(cells: Iterable[Any]) -> list[str]:
    texts = [_text(cell) for cell in cells]
    while texts and not texts[-1]:  # Formatting alone can reach the sheet's last column.
        texts.pop()
    return texts


def _text(cell: Any) -> str:
    # Excel keeps 007 as the number 7 with the format "000".
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return text_of(cell.value)
