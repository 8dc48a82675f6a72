"""The sheets of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import TYPE_CHECKING

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote, shorten
from epljax.data._limits import check_limit
from epljax.readers._cells import FORMULA
from epljax.readers._grid import Sheet, grid_of
from epljax.readers.formats._frames import text_of

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell as Cell
    from openpyxl.worksheet.worksheet import Worksheet

# Real sheets shrink about tenfold. Only a file built to exhaust memory shrinks this much.
_MOST_COMPRESSION = 200
_MOST_ROWS = 2**20
# Strict Open XML (ISO 29500) differs in its namespaces, of which openpyxl knows only the usual.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ />]")


def read_workbook(content: bytes, wanted: str | int | None) -> dict[str, Sheet]:
    """The sheet asked for, or else every visible one, by name."""
    import openpyxl

    try:
        content, has_formulas = _checked_archive(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, which play no part here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            # openpyxl gives a cell's value or its formula, never both.
            twin = has_formulas and openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            sheets = {}
            cells = 0
            for page in _choose(book.worksheets, wanted):
                formulas = _rows(twin[page.title]) if twin else repeat(())
                grid = grid_of(map(_texts, _rows(page), formulas), unit="row")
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


def _rows(page: "Worksheet") -> Iterator[Sequence["Cell"]]:
    page.reset_dimensions()  # The size that a sheet claims is often wrong.
    return islice(page.iter_rows(), _MOST_ROWS + 1)


def _checked_archive(content: bytes) -> tuple[bytes, bool]:
    """The workbook in the usual namespaces, and whether it may hold formulas."""
    # zipfile stops at the declared size of a member, so a false one gains nothing.
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    check_limit("unpacked bytes", size, "The workbook")
    if size > max(2**22, _MOST_COMPRESSION * len(content)):
        raise InputError(
            f"The workbook unpacks to {size // len(content):,} times its size; the limit is "
            f"{_MOST_COMPRESSION}. Save the sheet as CSV."
        )
    parts = {x.filename: archive.read(x) for x in members if x.filename.endswith((".xml", ".rels"))}
    has_formulas = any(_FORMULA_TAG.search(xml) for name, xml in parts.items() if "sheets/" in name)
    if not any(map(_STRICT.search, parts.values())):
        return content, has_formulas
    usual = io.BytesIO()
    with zipfile.ZipFile(usual, "w") as copy:
        for name, xml in parts.items():
            copy.writestr(name, _STRICT.sub(_USUAL, xml).replace(b' conformance="strict"', b""))
    return usual.getvalue(), has_formulas


def _choose(pages: list["Worksheet"], wanted: str | int | None) -> list["Worksheet"]:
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


def _texts(cells: Sequence["Cell"], formulas: Sequence["Cell"]) -> list[str]:
    texts = [_text(cell) for cell in cells]
    for j, twin in enumerate(formulas):
        # A formula that gave empty text has the type "str".
        if twin.data_type == "f" and cells[j].value is None and cells[j].data_type != "str":
            texts[j] = FORMULA
    while texts and not texts[-1]:  # Formatting alone can reach the sheet's last column.
        texts.pop()
    return texts


def _text(cell: "Cell") -> str:
    # Excel keeps 007 as the number 7 with the format "000".
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return text_of(cell.value)
