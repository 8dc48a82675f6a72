"""The sheets of an Excel workbook, as openpyxl reads them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import Any

from epljax.common._errors import InputError
from epljax.common._text import quote, shorten
from epljax.data._limits import check_expansion, check_limit
from epljax.data.tables._cells import FORMULA
from epljax.data.tables._frames import text_of
from epljax.data.tables._grid import grid_of
from epljax.readers._table import Sheet
from epljax.readers.formats._containers import choose

_MOST_ROWS = 2**20
# Strict Open XML (ISO 29500) differs in its namespaces, of which openpyxl knows only the usual.
_STRICT = re.compile(rb'http://purl\.oclc\.org/ooxml/(\w+)/| conformance="strict"')
_USUAL = b"http://schemas.openxmlformats.org/%s/2006/"


def read_workbook(content: bytes, wanted: str | int | None) -> dict[str, Sheet]:
    """The sheet asked for, or else every visible one that is not empty, by name."""
    import openpyxl

    try:
        file, has_formulas = _unpacked(content)
        with warnings.catch_warnings(action="ignore"):  # They concern styles.
            pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            # openpyxl gives a cell's value or its formula, never both.
            twin = has_formulas and openpyxl.load_workbook(file, read_only=True)
            if wanted is not None:
                pages = [pages[choose([page.title for page in pages], wanted, "workbook")]]
            sheets, cells = {}, 0
            for page in [page for page in pages if page.sheet_state == "visible"] or pages:
                formulas = _rows(twin[page.title]) if twin else repeat(())
                grid = grid_of(map(_texts, _rows(page), formulas), unit="row")
                if len(grid) > _MOST_ROWS:
                    raise InputError("A sheet claims more rows than Excel allows. Save it as CSV.")
                check_limit("cells", cells := cells + grid.codes.size + len(grid), "The workbook")
                if grid.codes.any():
                    sheets[page.title] = Sheet(grid, f"xlsx sheet {quote(page.title)}")
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through, of any type.
        raise InputError(
            f"The workbook is damaged ({shorten(error)}). Save it again, or export it as CSV."
        ) from error
    if not sheets:
        raise InputError("There are no rankings: the workbook is empty.")
    return sheets


def _unpacked(content: bytes) -> tuple[io.BytesIO, bool]:
    """The workbook in the usual namespaces, and whether it may hold formulas."""
    # zipfile stops at the declared size of a member, so a false one gains nothing.
    archive, usual, has_formulas = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO(), False
    check_limit(
        "unpacked bytes", size := sum(x.file_size for x in archive.filelist), "The workbook"
    )
    check_expansion(size, len(content))
    with zipfile.ZipFile(usual, "w") as copy:
        for name in archive.namelist():
            xml = _STRICT.sub(
                lambda found: _USUAL % found[1] if found[1] else b"", archive.read(name)
            )
            has_formulas |= "sheets/" in name and bool(re.search(rb"<(\w+:)?f[ />]", xml))
            copy.writestr(name, xml)
    return usual, has_formulas


def _rows(page: Any) -> Iterator[Sequence[Any]]:
    page.reset_dimensions()  # The size that a sheet claims is often wrong.
    return islice(page.iter_rows(), _MOST_ROWS + 1)


def _texts(cells: Sequence[Any], formulas: Sequence[Any]) -> list[str]:
    texts = [text_of(cell.value) for cell in cells]
    for j, cell in enumerate(cells):
        # Excel keeps 007 as the number 7 with the format "000".
        if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
            texts[j] = texts[j].zfill(len(cell.number_format))
    for j, twin in enumerate(formulas):
        # A formula that gave empty text has the type "str".
        if twin.data_type == "f" and cells[j].value is None and cells[j].data_type != "str":
            texts[j] = FORMULA
    while texts and not texts[-1]:  # Formatting alone can reach the sheet's last column.
        texts.pop()
    return texts
