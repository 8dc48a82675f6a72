"""Tell a source's format, and hand its cells on."""

import hashlib
import re
from dataclasses import replace
from typing import Any

from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data.tables import _cells
from epljax.data.tables._draft import Draft
from epljax.data.tables._frames import OUTER_KEYS, to_frame
from epljax.data.tables._grid import grid_of
from epljax.readers._header import part_frame, part_header
from epljax.readers._interpret import interpret
from epljax.readers._options import Options
from epljax.readers._table import NoRankings, Sheet
from epljax.readers.formats import _elections, _labelled, _preflib, _r, _records, _source
from epljax.readers.formats._containers import choose, unpack
from epljax.readers.formats._delimited import read_delimited
from epljax.readers.formats._workbook import read_workbook

# Western European words have an accent here and there. These are the marks of another encoding.
_GARBLED = re.compile(r"[^\0-\x7f]{4}|[ÃÂ][^\0-\x7f]|[a-z][³¹¿±¶¼][a-z]")


def from_file(
    source: object, options: Options, sheet: Any, delimiter: str | None, encoding: str | None
) -> tuple[Draft, str, str]:
    """A draft of a file's rankings, its format in words, and its SHA-256."""
    content = _source.load(source)
    if isinstance(content, str):
        content, encoding = content.encode(errors="replace"), "utf-8"
    digest, packed_size = hashlib.sha256(content).hexdigest(), len(content)
    name, delimited = _source.name_of(source), delimiter is not None
    content, suffix, wrapping, is_workbook, sheet = unpack(content, name, sheet, delimited)
    if is_workbook:
        draft, form = _from_workbook(read_workbook(content, sheet), options)
    elif _r.is_r(content) and not (delimited and content.startswith(b"A")):
        draft, form = _from_r(_r.read_r(content), sheet, options)
    elif sheet is not None:
        raise InputError("This is not a workbook. Leave ", Argument("sheet"), " out.")
    elif _records.is_parquet(content):
        draft, form = from_table(_records.read_parquet(content, packed_size), options), "Parquet"
    elif form := _labelled.labelled_format(content) or "":
        draft = _from_labelled(*_labelled.read_labelled(content, form, packed_size), options)
    else:
        texts = [_source.decode(content, encoding)]
        guessed = texts[0].encoding == "cp1252" and not encoding
        del content  # The bytes of a large file are worth freeing before the analysis.
        found = _from_text(texts.pop(), suffix, options, delimiter)
        if isinstance(found, Sheet):
            found = interpret(part_header(found, options), options), found.form
        draft, form = found
        if guessed and (name := next(filter(_GARBLED.search, draft.items), "")):
            raise InputError(f"In Windows-1252 an item is {quote(name)}.", *_source.ASK_ENCODING)
        draft.notes += ["The text is not UTF-8, and was taken as Windows-1252."] * guessed
    return draft, form + wrapping, digest


def _from_text(
    text: _source.Text, suffix: str, options: Options, delimiter: str | None
) -> tuple[Draft, str] | Sheet:
    """Some formats state their own layout. Naming a delimiter says that the text is a table."""
    if (
        delimiter is None
        and _records.is_json(text, suffix)
        and not _elections.is_abif(text, suffix)
    ):
        return from_table(_records.read_json(text), options), "JSON"
    text.check_lines()
    if delimiter is not None:
        return read_delimited(text, suffix, delimiter)
    if preamble := _preflib.find_preamble(text, suffix):
        draft, form = _preflib.read_preflib(text, preamble), preamble.form
        draft.states = "keep" if options.ballots else draft.states
    elif (
        blt := text if _elections.is_blt(text, suffix) else _elections.blt_from_commas(text, suffix)
    ):
        draft, form = _elections.read_blt(blt), "BLT"
    elif _elections.is_abif(text, suffix):
        draft, form = _elections.read_abif(text), "ABIF"
    else:
        return read_delimited(text, suffix, None)
    layout = options.layout if options.layout in ("orderings", "ballots") else None
    if options != Options(layout=layout, incomplete=options.incomplete):
        only = Argument("incomplete"), " and ", Argument("encoding")
        raise InputError(
            f"A {form} file states its own layout, items and counts. Only ", *only, " apply."
        )
    return draft, form


def _from_workbook(sheets: dict[str, Sheet], options: Options) -> tuple[Draft, str]:
    """The only sheet, or the only one that may hold rankings."""
    found: dict[str, Draft | InputError] = {}
    for name, sheet in sheets.items():
        try:
            found[name] = interpret(part_header(sheet, options), options)
        except InputError as error:
            found[name] = error
    names = [name for name in found if not isinstance(found[name], NoRankings)] or list(found)
    name = names[0] if len(names) == 1 else names[choose(names, None, "workbook")]
    if isinstance(draft := found.pop(name), InputError):
        raise draft
    if found:
        draft.notes.append(f"Sheets ignored: {in_words(list(map(quote, found)), ', ')}.")
    return draft, sheets[name].form


def _from_r(tables: dict[str, Any], wanted: Any, options: Options) -> tuple[Draft, str]:
    if not (names := list(tables)):
        raise InputError("The R data file holds no data frame, matrix or list of orderings.")
    name = (
        names[0] if len(names) == 1 and wanted is None else names[choose(names, wanted, "R file")]
    )
    table = tables[name]
    if is_rankings := isinstance(table, _r.RRankings) and options.layout is None:
        columns = options.columns or list(getattr(table.table, "columns", [])) or None
        options = replace(options, layout="ranks", columns=columns, first_rank=1)
    draft = from_table(table.table if isinstance(table, _r.RRankings) else table, options, False)
    if is_rankings:
        draft.states, draft.ties = "fields", "order"
    return draft, f"R object {quote(name)}"


def _from_labelled(numbers: Any, named: Any, described: Any, options: Options) -> Draft:
    """The variables' labels are a second row of names."""
    grid, [names], _, _ = to_frame(named)
    labels = [_cells.clean(described.get(name) or name) for name in names]
    table = part_frame(grid, [names, labels] if labels != names else [names], options, False)
    return interpret(replace(table, numbers=to_frame(numbers).grid), options)


def from_table(source: Any, options: Options, more_names: bool = True) -> Draft:
    """Read a Python table. Without `more_names`, its first rows are never further headings."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        index = source.index
        if any(index.names) or index.dtype.kind == "O":  # Its labels may have a role.
            source = source.reset_index(names=[x or "" for x in index.names], allow_duplicates=True)
    grid, header, labels, by_ranker = to_frame(source, ties=options.ids is False)
    notes: tuple = ()
    if by_ranker and labels:
        grid, header, labels = (
            grid_of(zip(labels[1].tolist()), "row").beside(grid),
            [["", *header[0]]],
            None,
        )
        if options.layout != "columns":
            layout = "scores" if options.best else options.layout or "ranks"
            columns = options.columns or f"2-{grid.width}"
            options = replace(
                options, layout=layout, columns=columns, ids=1, counts=options.counts or False
            )
            header[0][0], notes = "ranker", (OUTER_KEYS,)
    if header:
        table = part_frame(grid, header, options, more_names and not by_ranker)
    else:
        all_numbers = all(map(_cells.is_number, filter(None, grid.sample(5).used_words())))
        no_names = replace(options, header=options.header or False)
        table = part_header(Sheet(grid, "table"), no_names if all_numbers else options)
    return interpret(replace(table, labels=labels, notes=(*table.notes, *notes)), options)
