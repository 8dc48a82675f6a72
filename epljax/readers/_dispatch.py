"""Find a source's format, and hand its cells to the layouts."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._covariates import text_array
from epljax.readers import _cells
from epljax.readers._construct import OUTER_KEYS, has_lists, refuse_empty
from epljax.readers._draft import Draft
from epljax.readers._grid import Grid, Sheet, grid_of, refuse_formulas
from epljax.readers._options import Options
from epljax.readers.finding._header import Table, given_start, span_questions, split_header
from epljax.readers.formats import _elections, _labelled, _r, _records, _source
from epljax.readers.formats._containers import unpack
from epljax.readers.formats._delimited import read_delimited
from epljax.readers.formats._frames import Frame, to_frame
from epljax.readers.formats._preflib import find_preamble, read_preflib
from epljax.readers.formats._xlsx import read_workbook
from epljax.readers.layouts._clean import find_clean, from_clean
from epljax.readers.layouts._pairs import from_matrix
from epljax.readers.layouts._table import Survey

# Symbols that names hardly ever hold are the mark of a wrong code page.
_ODD_SYMBOLS = re.compile("[¤¦¨¬¯±³¶¸¹¼¾×÷‰†‡ˆ˜]")
_CODE_PAGE: Message = (
    "The text is not UTF-8, and was taken as Windows-1252. If names look wrong, name the code "
    "page, as in ",
    Argument("encoding", "cp1250"),
    ".",
)
# Enough of a frame's rows to hold any further headings, and to show what data looks like.
_FRAME_ROWS = 500
_TITLE_ROWS = 10


class Loaded(NamedTuple):
    draft: Draft
    form: str  # the format, in words
    sha256: str


def from_file(
    source: object,
    options: Options,
    sheet: str | int | None,
    delimiter: str | None,
    encoding: str | None,
) -> Loaded:
    """Unpack a file, tell its format, and read a draft of its rankings, with the file's hash."""
    content = _source.load(source)
    if isinstance(content, str):
        content, encoding = content.encode(errors="replace"), "utf-8"
    digest = hashlib.sha256(content).hexdigest()
    name, delimited = _source.name_of(source), delimiter is not None
    packed_size = len(content)
    content, suffix, wrapping, is_workbook, sheet = unpack(content, name, sheet, delimited)
    if is_workbook:
        draft, form = _from_workbook(read_workbook(content, sheet), options)
        return Loaded(draft, form + wrapping, digest)
    if _r.is_r(content) and not (delimited and content.startswith(b"A")):
        draft, form = _from_r(_r.read_r(content), sheet, options)
        return Loaded(draft, form + wrapping, digest)
    if sheet is not None:
        raise InputError("This is not a workbook. Leave ", Argument("sheet"), " out.")
    if _records.is_parquet(content):
        draft = from_table(_records.read_parquet(content, packed_size), options)
        return Loaded(draft, f"Parquet{wrapping}", digest)
    if package := _labelled.labelled_format(content):
        frame = _labelled.read_labelled(content, package, packed_size)
        return Loaded(from_table(frame, options, names_known=True), package + wrapping, digest)
    text = _source.decode(content, encoding)
    guessed = text.guessed
    if delimited or not _records.is_json(text, suffix):
        text.refuse_endless_lines()
    found = _from_stated(text, suffix, options, delimited)
    if found is None:
        page = read_delimited(text, suffix, delimiter)
        del content, text  # The bytes of a large file are worth freeing before the analysis.
        found = _from_sheet(page, options), page.form
        found[0].detected.insert(0, "delimiter")
    draft, form = found
    if guessed:
        odd = _ODD_SYMBOLS.search("".join(draft.items))
        (draft.cautions if odd else draft.notes).append(_CODE_PAGE)
    return Loaded(draft, form + wrapping, digest)


def _from_stated(
    text: _source.Text, suffix: str, options: Options, delimited: bool
) -> tuple[Draft, str] | None:
    """Text that is not a delimited table. Naming a delimiter says that it is one."""
    try:
        preamble = find_preamble(text, suffix)
    except InputError:
        if not delimited:
            raise
        return None
    if preamble:
        _refuse_options("A PrefLib", options)
        draft = read_preflib(text, preamble)
        if options.ballots:
            draft.states = "keep"
        return draft, preamble.form
    if delimited:
        return None
    if _elections.is_blt(text, suffix):
        _refuse_options("A BLT", options)
        return _elections.read_blt(text), "BLT"
    if blt := _elections.blt_from_commas(text, suffix):
        _refuse_options("A BLT", options)
        return _elections.read_blt(blt), "BLT, with commas"
    if _elections.is_abif(text, suffix):
        _refuse_options("An ABIF", options)
        return _elections.read_abif(text), "ABIF"
    if _records.is_json(text, suffix):
        return from_table(_records.read_json(text), options), "JSON"
    return None


def _refuse_options(form: str, options: Options) -> None:
    layout = options.layout if options.layout in ("orderings", "ballots") else None
    if options != Options(layout=layout, incomplete=options.incomplete):
        raise InputError(
            f"{form} file states its own layout, items and counts. Of the options for reading, "
            "only ",
            Argument("incomplete"),
            " and ",
            Argument("encoding"),
            " apply.",
        )


def _from_sheet(sheet: Sheet, options: Options) -> Draft:
    grid = sheet.grid
    if (i := find_clean(map(grid.row, range(min(len(grid), _TITLE_ROWS))), options)) is not None:
        return from_clean(grid.row(i), grid.rows(slice(i + 1, None)))
    return _interpret(partial(split_header, sheet), options)


def _interpret(table_under: Callable[[Options], Table], options: Options) -> Draft:
    """Read a table. Where its data begin depends on the options, so it is made from them."""
    if options.layout == "wins":
        unfit = [
            x for x in ("columns", "counts", "weights", "ids", "question") if getattr(options, x)
        ]
        if unfit:
            raise InputError("A matrix of wins is read whole. Leave ", Argument(unfit[0]), " out.")
        return from_matrix(table_under(options), options)
    draft = Survey(table_under(options), options).draft()
    draft.reread = lambda other: Survey(table_under(other), other).draft()
    return draft


def _from_r(
    tables: dict[str, _r.RTable], wanted: str | int | None, options: Options
) -> tuple[Draft, str]:
    """The only table of an R file, or the one that the caller chooses."""
    if not tables:
        raise InputError(
            "The R data file holds no data frame, matrix or list of orderings. In R, make one, "
            "and save that."
        )
    names = list(tables)
    chosen = names if wanted is None else [x for x in names if x == str(wanted)]
    chosen = chosen or [x for i, x in enumerate(names, start=1) if str(i) == str(wanted)]
    if len(chosen) != 1:
        lacking = "" if wanted is None else f", and not {quote(wanted)}"
        raise InputError(
            f"The R data file holds {in_words(list(map(quote, names)), ', ')}{lacking}. Choose "
            "one with ",
            Argument("sheet", "NAME"),
            ".",
        )
    table = tables[chosen[0]]
    is_rankings = table.is_rankings and options.layout is None
    if is_rankings:
        options = replace(options, layout="ranks", first_rank=1, ties="dense")
        options = replace(options, incomplete=options.incomplete or frozenset({"subsets"}))
    cells = table.convert()
    if is_rankings and options.columns is None and hasattr(cells, "columns"):
        options = replace(options, columns=list(cells.columns))
    draft = from_table(cells, options, names_known=True)
    if is_rankings:
        draft.states, draft.ties = "fields", "order"
    return draft, f"R object {quote(chosen[0])}"


def _from_workbook(sheets: dict[str, Sheet], options: Options) -> tuple[Draft, str]:
    sheets = {name: sheet for name, sheet in sheets.items() if sheet.grid.codes.any()}
    if not sheets:
        raise InputError("There are no rankings: the workbook is empty.")
    ranked = [name for name, sheet in sheets.items() if len(sheets) == 1 or _ranks(sheet, options)]
    if len(ranked) != 1:
        problem = "Several sheets may hold" if ranked else "No sheet plainly holds"
        names = in_words([quote(name) for name in ranked or sheets], ", ")
        raise InputError(
            f"{problem} rankings: {names}. Choose one with ", Argument("sheet", "NAME"), "."
        )
    sheet = sheets.pop(ranked[0])
    try:
        draft = _from_sheet(sheet, options)
    except InputError as error:
        if "stored value" not in str(error):
            refuse_formulas(sheet.grid, range(sheet.grid.width), (" As it stands: ", *error._parts))
        raise
    if sheets:
        draft.notes.append(f"Sheets ignored: {in_words(list(map(quote, sheets)), ', ')}.")
        draft.detected.insert(0, "sheet")
    return draft, sheet.form


def _ranks(sheet: Sheet, options: Options) -> bool:
    """Whether a sheet holds rankings, as opposed to notes or a summary."""
    try:
        survey = Survey(split_header(sheet, options), options)
    except InputError:
        return False
    if survey.table.header:
        return bool(survey.questions)
    return len(survey.table.body) > 1 and any(
        len(q.columns) == 1
        or survey.sample.linked(q.columns)
        or survey.sample.same_set_share(q.columns)
        for q in survey.questions
    )


def from_table(source: object, options: Options, names_known: bool = False) -> Draft:
    """Read a Python table. With `names_known`, its first rows are never further headings."""
    frame = to_frame(source, with_index=True, with_ids=options.ids is not False)
    refuse_empty(frame.grid)
    if frame.by_ranker:
        return _from_rankers(frame, options)
    if find_clean(frame.names[:1], options) is not None:
        return from_clean(frame.names[0], frame.grid)
    is_array = getattr(source, "ndim", 0) == 2
    if is_array and not frame.names and options.header is None and _all_numbers(frame.grid):
        options = replace(options, header=False)

    def table_under(own: Options) -> Table:
        known = names_known and frame.names and not own.first_row
        table = Table(frame.grid, frame.names) if known else _with_header(frame, own)
        return replace(table, of_items=frame.of_items)

    draft = _interpret(table_under, options)
    if any(" > " in item or item[:1] == "[" for item in draft.items) and has_lists(source):
        raise InputError(
            "A list beside other cells would become one item. If it is a tie, pass the ranking's "
            "columns to Rankings.from_orderings. If it is the whole ranking, name its column in ",
            Argument("columns"),
            ".",
        )
    unlabelled = draft.ids is None and options.ids is None
    if unlabelled and frame.labels and draft.where(0).startswith("row"):
        draft.id_name, draft.ids = frame.labels[0], frame.labels[1][draft.lines - 1]
    return draft


def _from_rankers(frame: Frame, options: Options) -> Draft:
    """A mapping of rankers, unless the caller says that it is pandas' mapping of columns."""
    if options.first_row:
        raise InputError("A mapping of rankers has no rows. Leave ", Argument("first_row"), " out.")
    grid, [names] = frame.grid, frame.names
    keys = frame.labels[1].tolist() if frame.labels else []
    if options.layout == "columns":
        grid = grid_of(zip(*map(grid.row, range(len(grid))), strict=True), "row")
        names, keys = keys, names
    if options.layout in (None, "columns") and not options.best:
        numbers = all(_cells.is_number(x) or _cells.is_no_rank(x) for x in grid.used_words())
        options = replace(options, layout="ranks" if numbers and options.layout is None else None)
    table = Table(grid, [names], labels=("ranker", text_array(keys)), upright=True)
    if grid is frame.grid:
        table.notes.append(OUTER_KEYS)
    return Survey(table, replace(options, layout="scores") if options.best else options).draft()


def _with_header(frame: Frame, options: Options) -> Table:
    grid, names = frame.grid, frame.names
    if not names:
        return split_header(Sheet(grid, "table"), options)
    if options.first_row:
        return Table(grid.rows(slice(given_start(grid, options.first_row), None)), names)
    if len(names) == 1 and len(grid) > 1 and not _all_numbers(grid.rows(slice(1))):
        # A survey's further header rows are a frame's first rows.
        start = grid.rows(slice(_FRAME_ROWS))
        joined = grid_of([names[0], *map(start.row, range(len(start)))], "row", first=0)
        found = split_header(Sheet(joined, "table"), replace(options, header=True))
        if found.header:
            names = [
                ["" if name.startswith("Unnamed: ") else name for name in row]
                for row in found.header
            ]
            names = span_questions(names)
            grid = grid.rows(slice(int(found.body.lines[0]) - 1, None))
    return Table(grid, names)


def _all_numbers(grid: Grid) -> bool:
    return all(_cells.is_number(cell) for row in grid.sample(5) for cell in row if cell)
