"""From a table to a draft: choose the question and the counts, and account for every column."""

import re
from dataclasses import replace

import numpy as np

from epljax._errors import InputError
from epljax.data import _cells, _headings
from epljax.data._columns import Columns
from epljax.data._counts import read_counts
from epljax.data._draft import Draft
from epljax.data._grid import grid_of
from epljax.data._header import Table
from epljax.data._limits import LIMITS
from epljax.data._long import ASK_LONG, find_long, from_long, rows_of
from epljax.data._options import Options
from epljax.data._questions import Question, find_questions, last_resort
from epljax.data._wide import from_wide
from epljax.data._words import ASK_COLUMNS, in_words, quote

_NO_COUNTS = "counts=False (--no-counts)"


class Survey:
    """A table, and the ranking questions found in it."""

    def __init__(self, table: Table, options: Options) -> None:
        if options.columns is None and options.layout != "long":
            table = _upright(table)
        self.table = table
        self.options = options
        self.sample = Columns(table.body)
        counts = options.counts
        self.counts = None if counts is None or counts is False else self._column(counts)
        self.free = [j for j in range(table.body.width) if j != self.counts]
        self.questions = self._find()

    def _find(self) -> list[Question]:
        table, sample, layout = self.table, self.sample, self.options.layout
        if self.options.columns is not None:
            columns = self._columns()
            if layout == "long" and len(columns) != 3:
                raise InputError(f"Long form has 3 columns, not {len(columns)}. {ASK_LONG}")
            return [Question(columns, long=layout == "long")]
        if layout == "long":
            return find_long(table, sample, self.free, told=True)
        named = {"ranker", "item", "rank"} <= set(map(table.role, self.free))
        found = find_long(table, sample, self.free, told=False) if named else []
        return (
            found
            or find_questions(table, sample, self.free)
            or find_long(table, sample, self.free, told=False)
        )

    def _column(self, key: str | int) -> int:
        """A name, or else a number from 1."""
        width = self.table.body.width
        wanted = _cells.clean(str(key)).casefold()
        named = [j for j in range(width) if wanted in map(str.casefold, self.table.names(j))]
        if isinstance(key, str) and len(named) == 1:
            return named[0]
        if wanted.isdecimal() and 1 <= float(wanted) <= width:
            return int(float(wanted)) - 1
        raise InputError(
            f"There is no single column {quote(key)}. Give a name or a number from 1 to {width}. "
            f"The columns are {self._titles(list(range(width)))}."
        )

    def _columns(self) -> tuple[int, ...]:
        keys = self.options.columns
        names = {name for row in self.table.header for name in row}
        if isinstance(keys, str):
            keys = [keys] if keys in names else keys.split(",")
        columns: list[int] = []
        for key in () if keys is None else keys:
            span = None if key in names else re.fullmatch(r"\s*(\d{1,9})-(\d{1,9})\s*", str(key))
            first, last = (
                self._column(int(k) if span else k) for k in (span.groups() if span else (key, key))
            )
            step = 1 if last >= first else -1
            columns += range(first, last + step, step)
        if not columns or len(set(columns)) < len(columns) or self.counts in columns:
            raise InputError("columns= (--columns) must name each column of the ranking once.")
        return tuple(columns)

    def _titles(self, columns: list[int]) -> str:
        return in_words([self.table.title(j) for j in columns], ", ", 40)

    def _aliases(self, question: Question) -> list[str]:
        """The names of a question, the most readable first."""
        if question.only:
            return [self.table.body.words[question.only[1]]]
        columns = question.columns[-1:] if question.long else question.columns
        aliases = []
        for row in reversed(self.table.header):
            names = [row[j] for j in columns]
            serial = _headings.serial(names[0]) if _headings.series(names) else None
            stem = names[0][: len(serial[0].partition("#")[0])].strip("_.[ ") if serial else ""
            aliases.append(names[0] if len(set(names)) == 1 else _headings.split_question(names)[0])
            aliases.append(stem if len(names) > 1 else "")
        return list(dict.fromkeys(filter(None, aliases)))

    def _describe(self, question: Question) -> str:
        low, high = min(question.columns) + 1, max(question.columns) + 1
        place = f"column {low}" if low == high else f"columns {low}-{high}"
        aliases = self._aliases(question)
        return f"{quote(aliases[0])} ({place})" if aliases else place

    def _choose(self) -> Question:
        questions = self.questions
        if not questions and self.options.layout != "long":
            questions = last_resort(self.table, self.sample, self.free)
        if not questions and self.options.layout in ("ranks", "orderings"):
            rest = [j for j in self.free if not self.table.role(j) and self.table.names(j)]
            questions = [Question(tuple(rest))] if len(rest) > 1 else []
        if not questions:
            body = self.table.body
            raise InputError(
                f"Found no rankings. The first row of data, on {body.where(0)}, is "
                f"{in_words(list(map(quote, body.row(0))), ', ', 12)}. {ASK_COLUMNS} {ASK_LONG}"
            )
        wanted = self.options.question
        matches = questions if wanted is None else self._matches(questions, wanted)
        if len(matches) == 1:
            return matches[0]
        problem = f"There are {len(questions)} ranking questions"
        if wanted is not None:
            problem = f"{quote(wanted)} matches {len(matches) or 'none'} of the ranking questions"
        listing = [f"  {i}. {self._describe(q)}" for i, q in enumerate(questions[:50], start=1)]
        remedy = "Choose one by its number or name, as in question=1 (--question 1)."
        raise InputError("\n".join([f"{problem}:", *listing, remedy]))

    def _matches(self, questions: list[Question], wanted: str | int) -> list[Question]:
        text = _cells.clean(str(wanted)).casefold()
        if text.isdecimal() and 1 <= float(text) <= len(questions):
            return [questions[int(float(text)) - 1]]
        aliases = {q: [alias.casefold() for alias in self._aliases(q)] for q in questions}
        exact = [q for q in questions if text in aliases[q]]
        if exact or text.isdecimal():
            return exact
        return [q for q in questions if any(text in alias for alias in aliases[q])]

    def _count_column(self, unused: list[int]) -> int | None:
        """A count that is missed changes the answer, so a column that may be one is asked about."""
        if self.options.counts is not None:
            return self.counts
        table, sample = self.table, self.sample
        sure, maybe = [], []
        for j in unused:
            role = table.role(j)
            # A tally has hardly any other columns. A survey has many, such as "Number of pets".
            if not role and len(unused) <= 2 and any(map(_headings.hints_at_count, table.names(j))):
                role = "maybe count"
            if not sample.cells[j] or not (sample.numeric[j] or role == "count"):
                continue
            numbering = sample.numbers_the_rows(j)
            plain = any(name.casefold().startswith(("count", "freq")) for name in table.names(j))
            if role == "count" and (plain or not numbering or len(table.body) < 3):
                sure.append(j)
            elif role == "count" or (
                (role == "maybe count" or not table.header)
                and not numbering
                and sample.labels[j] != {"1"}
            ):
                maybe.append(j)
        if len(sure) == 1 or not sure + maybe:
            return sure[0] if sure else None
        j = (sure + maybe)[0]
        long = f" {ASK_LONG}" if not table.header and table.body.width == 3 else ""
        raise InputError(
            f"Cannot tell whether {table.title(j)} ({in_words(sample.cells[j][:4], ', ')}) counts "
            f"how often each ranking was given. If so, pass counts={j + 1} (--counts {j + 1}); if "
            f"no column does, pass {_NO_COUNTS}.{long}"
        )

    def draft(self) -> Draft:
        table, question = self.table, self._choose()
        if question.doubt is not None:
            raise InputError(
                f"Cannot tell whether {table.title(question.doubt)} belongs to the ranking in "
                f"{self._titles(list(question.columns))}. {ASK_COLUMNS}"
            )
        asked = {j for q in (question, *self.questions) for j in q.columns}
        count_column = self._count_column([j for j in self.free if j not in asked])
        body = rows_of(table.body, question.only)
        counts = None
        if count_column is not None:
            remedy = f", or if {table.title(count_column)} is no count, pass {_NO_COUNTS}"
            counts = read_counts(body.columns([count_column]), remedy)
        if question.long:
            draft = from_long(body, question.columns, self.options, counts)
            ranker, item, rank = map(table.title, question.columns)
            draft.layout = f"long form, with ranker {ranker}, item {item} and rank {rank}"
        else:
            draft = from_wide(table, self.sample, question.columns, self.options)
            draft.counts = counts
        notes = list(table.notes)
        if len(self.questions) > 1 or (
            self._aliases(question) and draft.layout.startswith("ranks")
        ):
            notes.append(f"Question: {self._describe(question)}.")
        if count_column is not None:
            notes.append(f"Counts: {table.title(count_column)}.")
        used = {*question.columns, count_column, question.only[0] if question.only else None}
        ignored = [j for j in range(body.width) if j not in used]
        ignored = [j for j in ignored if table.names(j) or body.codes[:, j].any()]
        notes.append(f"Columns ignored: {self._titles(ignored) or 'none'}.")
        draft.notes[:0] = notes
        draft.cautions += table.cautions
        return draft


def _upright(table: Table) -> Table:
    """Turn a table that has one ranking a column, with the items or positions down the side."""
    body = table.body
    if not 2 < len(body) <= LIMITS["items"] or body.width < 3:
        return table
    filled = np.flatnonzero(body.codes.any(axis=0))
    side, cells = body.codes[:, filled[0]], body.codes[:, filled[1:]]
    if cells.shape[1] < 2 or not cells.all() or len(np.unique(side)) < len(side):
        return table
    down, across = np.sort(cells, axis=0), np.sort(cells, axis=1)
    by_column = (down == down[:, :1]).all() and (down[1:, 0] != down[:-1, 0]).all()
    if not by_column or (np.isin(side, cells).all() and not table.header):
        return table
    names = [body.words[code] for code in side.tolist()]
    if (across == across[0]).all() and not _headings.are_positions(names):
        # A Latin square is a set of rankings both ways. Only the corner can say which.
        if table.role(int(filled[0])) not in ("item", "rank"):
            return table
    elif np.isin(side, cells).all() and table.role(int(filled[0])) != "rank":
        return table
    if table.role(int(filled[0])) == "rank" and all(map(str.isdigit, names)):
        names = [f"Rank {name}" for name in names]
    turned = grid_of(([body.words[code] for code in column] for column in cells.T), "column")
    note = f"Each column holds one ranking, and {table.title(int(filled[0]))} labels the rows."
    return Table(replace(turned, lines=filled[1:] + 1), [names], notes=[*table.notes, note])
