"""From a table to a draft: choose the question and the counts, and account for every column."""

import re
from dataclasses import replace

import numpy as np

from epljax.common._errors import Argument, InputError, Message
from epljax.readers import _cells
from epljax.readers._covariates import by_level, read_columns
from epljax.readers._draft import Draft
from epljax.readers._grid import Grid, refuse_formulas
from epljax.readers._options import ASK_COLUMNS, NO_COUNTS, Options
from epljax.readers.finding import _headings
from epljax.readers.finding._choice import aliases, choose, describe
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._long import (
    ASK_LONG,
    rivals,
    rows_of,
    without_summary_rankers,
)
from epljax.readers.finding._questions import Question
from epljax.readers.finding._roles import find_roles, join_ranker
from epljax.readers.finding._shape import upright, without_summaries
from epljax.readers.layouts._constants import check_constants
from epljax.readers.layouts._counts import find_counts, read_counts, read_weights
from epljax.readers.layouts._direction import doubt_the_side
from epljax.readers.layouts._explain import ask_ranker, check_guess, doubt_the_winner
from epljax.readers.layouts._long import from_long
from epljax.readers.layouts._pairs import from_pairs, offer_local, with_local
from epljax.readers.layouts._picks import from_best_and_worst
from epljax.readers.layouts._search import last_resort, search
from epljax.readers.layouts._wide import from_wide

_TURNABLE = (None, "ranks", "orderings", "scores")


class Survey:
    """A table, and the ranking questions found in it."""

    def __init__(self, table: Table, options: Options) -> None:
        table, options = join_ranker(table, options)
        roles = find_roles(table, options)
        table.ids = roles.ids
        by_rows = options.counts or options.weights
        if options.layout == "columns":
            if by_rows:
                raise InputError("A table with a ranking in each column has no counts or weights.")
            table = upright(table, options, roles.columns)
            options = replace(options, columns=None, layout=None, ids=None)
            roles = roles._replace(columns=None, ids=None)
        elif (
            options.columns is None
            and options.ids is None
            and options.layout in _TURNABLE
            and not (table.upright or by_rows)
        ):
            table = upright(table, options, None)
        self.table = table = without_summaries(table, options)
        self.options, self.roles, self.sample = options, roles, Columns(table.body, options)
        self.free = [j for j in range(table.body.width) if j not in roles.beside]
        self.questions = search(table, self.sample, self.free, roles.columns, options)

    def _question(self) -> Question:
        """The one question to read. If it was guessed, it must explain the table."""
        table, sample, options = self.table, self.sample, self.options
        try:
            questions = self.questions or last_resort(table, sample, self.free, options)
        except InputError:
            check_guess(table, sample, self.free, None, options)
            raise
        if options.question is None:
            check_guess(table, sample, self.free, questions[0], options)
        question = choose(table, questions, options)
        if options.question is not None:
            check_guess(table, sample, self.free, question, options)
        if question.doubt is not None:
            rest = table.titles(j for j in question.columns if j != question.doubt)
            doubt = f"Cannot tell whether {table.title(question.doubt)} belongs to the ranking"
            raise InputError(f"{doubt} in {rest}. ", *ASK_COLUMNS)
        self.questions = questions
        return question

    def _id_column(self, unused: list[int]) -> int | None:
        """The column that best tells the rows apart: a ranker, an ID, or the row names."""
        table, sample = self.table, self.sample
        if self.options.ids is not None or table.labels:
            return table.ids
        found = []
        for j in unused:
            names, distinct = table.names(j), sample.all_differ(j) or len(table.body) == 1
            named = table.role(j) == "ranker" or any(map(_headings.is_id, names))
            answer = names and (sample.numeric[j] or table.role(j))
            first = j == 0 and distinct and not answer
            if sample.cells[j] and (named or first):
                found.append((not distinct, not named, j))
        return min(found)[-1] if found else None

    def _count_column(self, question: Question, unused: list[int]) -> int | None:
        table = self.table
        if self.options.counts is not None or self.roles.wins:
            return self.roles.counts
        if self.options.best:  # Beside scores, a total is their sum.
            unused = [j for j in unused if table.role(j) == "count"]
        hint = (" ", *ASK_LONG) if not table.header and table.body.width == 3 else ()
        stated = question.kind != "wide" and self.options.layout and self.roles.columns
        return find_counts(table, self.sample, question, unused, hint, bool(stated))

    def _multiples(
        self, body: Grid, counts: int | None
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Each row's count and weight."""
        decimal, j = self.options.decimal, self.roles.weights
        weights = None if j is None else read_weights(body.columns([j]), decimal)
        if counts is None:
            return None, weights
        remedy: Message = (", or name the decimal mark with ", Argument("decimal"))
        remedy += (". If the column holds survey weights, pass ", Argument("weights", counts + 1))
        remedy += (f", or if {self.table.title(counts)} is no count, pass ", NO_COUNTS)
        return read_counts(body.columns([counts]), remedy, decimal), weights

    def _long_draft(self, question: Question, counts: int | None, unused: list[int]) -> Draft:
        table, options = self.table, self.options
        if table.ids not in (None, question.columns[0]):
            raise InputError("In long form, ", Argument("ids"), " names the ranker. ", *ASK_LONG)
        body, cautions = rows_of(table.body, question.only), list[Message]()
        if options.summaries:
            body, cautions = without_summary_rankers(body, question.columns[0])
        if options.columns is None and not options.best:
            cautions += rivals(table, self.sample, question, unused)
        draft = from_long(body, question.columns, options, *self._multiples(body, counts))
        self._refuse_split_rankers(draft, question, unused)
        others = [j for j in self._others(question, counts) if body.codes[:, j].any()]
        if (source_row := draft.beside.source_row) is not None:
            columns, doubts = read_columns(body, table.header, others, options)
            draft.notes += doubts
            draft.beside = by_level(columns, source_row, draft.cell_items(), len(draft.items))
        draft.id_name = (table.names(question.columns[0]) or ["ranker"])[-1]
        ranker, item, rank = map(table.title, question.columns)
        value = f"score {rank} ({options.best} is best)" if options.best else f"rank {rank}"
        draft.layout = f"long form, with ranker {ranker}, item {item} and {value}"
        draft.cautions += cautions
        return draft

    def _refuse_split_rankers(self, draft: Draft, question: Question, unused: list[int]) -> None:
        """Where many rankers repeat an item, a further column probably tells rankings apart."""
        if draft.repeated is None or (draft.repeated >= 0).mean() < 0.25:
            return
        ranker, item, rank = question.columns
        table = replace(self.table, body=rows_of(self.table.body, question.only))
        if advice := ask_ranker(table, [ranker], item, rank, unused):
            raise InputError(f"Items are repeated within one {table.title(ranker)}. ", *advice)

    def _row_draft(self, question: Question, counts: int | None, ids: int | None) -> Draft:
        """The layouts in which a row is one ranking, or gives a few."""
        table, options, roles, body = self.table, self.options, self.roles, self.table.body
        multiples = self._multiples(body, counts)
        if question.kind == "wide":
            draft = from_wide(table, self.sample, question.columns, options)
        elif question.kind == "pairs":
            draft = from_pairs(table, question.columns, roles, options)
            if len(question.columns) == 2 and not (roles.scores or roles.wins):
                draft.cautions += doubt_the_winner(table, self.sample, self.free, question.columns)
        else:
            draft = from_best_and_worst(table, question.columns, options)
            if roles.local:
                draft = with_local(draft, table, question.columns[:-2], roles, options)
            else:
                draft.notes += offer_local(table, self.sample, self.free, question.columns)
        rows = slice(None) if draft.body_rows is None else draft.body_rows
        own_counts, draft.weights = (x if x is None else x[rows] for x in multiples)
        draft.counts = own_counts if draft.counts is None else draft.counts
        if ids is not None:
            draft.id_name, draft.ids = (table.names(ids) or ["id"])[-1], body.texts(ids)[rows]
        elif table.labels and options.ids is None:
            draft.id_name, draft.ids = table.labels[0], table.labels[1][rows]
        # An ID is a covariate too if it is a date, or if it groups the rows.
        others = [j for j in self._others(question, counts) if j != ids or self._tells_more(j)]
        others = [j for j in others if body.codes[:, j].any()]
        draft.beside.rankings, doubts = read_columns(body.rows(rows), table.header, others, options)
        draft.notes += doubts
        names = table.header[-1] if table.of_rows and table.header else []
        if set(draft.items) <= set(names):
            order = np.array([names.index(item) for item in draft.items])
            draft.beside.items = {name: x.take(order) for name, x in table.of_rows.items()}
        return draft

    def _tells_more(self, ids: int) -> bool:
        cells = self.sample.cells[ids]
        return all(map(_cells.is_date, cells)) or not self.table.body.is_distinct(ids)

    def _used(self, question: Question, counts: int | None) -> set[int | None]:
        splitter = question.only and question.only[0]
        return {*question.columns, counts, splitter} | (self.roles.beside - {self.roles.ids})

    def _others(self, question: Question, counts: int | None) -> list[int]:
        used = self._used(question, counts)
        return [j for j in range(self.table.body.width) if j not in used]

    def _stated(self, question: Question, draft: Draft) -> dict[str, object]:
        """The arguments with which nothing of this reading would be left to a guess."""
        table, layout = self.table, question.kind
        if table.upright:
            return table.turned
        if layout == "wide":
            layout = re.split(r"\W", draft.layout)[0]
        columns = table.keys(question.columns)
        return {"layout": layout, "columns": columns, "first_row": int(table.body.lines[0])}

    def draft(self) -> Draft:
        """Read the question that the options choose, and say what became of every column."""
        table, options, body = self.table, self.options, self.table.body
        found_some = bool(self.questions)
        question = self._question()
        questions = self.questions
        asked = {j for q in (question, *(questions if found_some else ())) for j in q.columns}
        unused = [j for j in self.free if j not in asked]
        counts = self._count_column(question, unused)
        constants = []
        if not (table.header or table.upright or options.columns or options.best):
            constants = check_constants(table, self.sample, question, unused, options)
        used = self._used(question, counts)
        refuse_formulas(body, [j for j in range(body.width) if j in used])
        ids = None if question.long else self._id_column([j for j in unused if j != counts])
        if question.long:
            draft = self._long_draft(question, counts, unused)
        else:
            draft = self._row_draft(question, counts, ids)
        draft.roles = self._stated(question, draft)
        notes = list(table.notes)
        if len(questions) > 1 or (aliases(table, question) and draft.layout.startswith("ranks")):
            notes.append(f"Question: {describe(table, question)}.")
        for name, j in (("IDs", ids), ("Counts", counts), ("Weights", self.roles.weights)):
            notes += [] if j is None else [f"{name}: {table.title(j)}."]
        ignored = [j for j in range(body.width) if j not in used and j != ids]
        ignored = [j for j in ignored if table.names(j) or body.codes[:, j].any()]
        if ignored or body.unit != "column":
            kept = " They are kept as covariates." if ignored else ""
            notes.append(f"Columns ignored: {table.titles(ignored) or 'none'}.{kept}")
        draft.notes[:0] = notes
        found = {"ids": ids, "counts": counts, "decimal": options.best or self.roles.weights}
        draft.detected[:0] = [*table.detected, "layout", "columns"]
        draft.detected += [name for name, value in found.items() if value is not None]
        draft.cautions += table.cautions
        if options.best and question.kind == "wide":
            draft.cautions += doubt_the_side(table, self.sample, question.columns, options)
        # In a few rows, and in the paper's bare numbers, an item that never moves is no surprise.
        usual = len(body) < 5 or (table.bare and all(self.sample.numeric))
        (draft.notes if usual else draft.cautions).extend(constants)
        if _cells.FORMULA in body.words:
            draft.cautions.append(
                "Formulas with no stored values, outside the ranking, were not read."
            )
        return draft
