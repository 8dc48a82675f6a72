"""From a table to a draft: choose the question and the counts, and account for every column."""

import re
from dataclasses import replace

import numpy as np

from epljax._errors import Argument, InputError, Message
from epljax._text import in_words, quote
from epljax.readers import _cells
from epljax.readers._draft import Draft
from epljax.readers._grid import refuse_formulas
from epljax.readers._options import ASK_COLUMNS, ASK_SCORES, NO_COUNTS, Options
from epljax.readers.layouts import _headings
from epljax.readers.layouts._columns import Columns
from epljax.readers.layouts._counts import find_counts, read_counts, read_weights
from epljax.readers.layouts._header import Table
from epljax.readers.layouts._long import (
    ASK_LONG,
    find_long,
    from_long,
    rivals,
    rows_of,
    without_summary_rankers,
)
from epljax.readers.layouts._picks import ASK_PICKS, find_picks, from_picks
from epljax.readers.layouts._questions import Question, find_questions, short_lists
from epljax.readers.layouts._runs import find_runs, with_runs
from epljax.readers.layouts._shape import upright, without_summaries
from epljax.readers.layouts._wide import from_wide

_TURNABLE = (None, "ranks", "orderings", "scores")


class Survey:
    """A table, and the ranking questions found in it."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        if options.layout == "columns":
            self.free = list(range(table.body.width))
            chosen = None if options.columns is None else self._columns()
            if options.counts or options.weights:
                raise InputError(
                    "A table with a ranking in each column has no column of counts or weights."
                )
            table = upright(table, options, chosen)
            self.options = options = replace(options, columns=None, layout=None)
        elif options.columns is None and options.layout in _TURNABLE and not table.upright:
            table = upright(table, options, None)
        self.table = table = without_summaries(table)
        self.sample = Columns(table.body, options)
        counts = options.counts
        self.counts = None if counts is None or counts is False else self._column(counts)
        self.weights = None if options.weights is None else self._column(options.weights)
        if self.weights is not None and self.weights == self.counts:
            raise InputError(Argument("counts"), " and ", Argument("weights"), " name one column.")
        self.free = [j for j in range(table.body.width) if j not in (self.counts, self.weights)]
        self.questions = self._find()

    def _find(self) -> list[Question]:
        table, sample, options = self.table, self.sample, self.options
        kind = options.layout if options.layout in ("long", *ASK_PICKS) else "wide"
        if options.columns is not None:
            columns = self._columns()
            if (
                options.best
                and len(columns) == 3
                and not sample.numeric[columns[1]]
                and sample.cells[columns[1]]
            ):
                kind = "long"
            if kind == "long" and len(columns) != 3:
                raise InputError(f"Long form has 3 columns, not {len(columns)}. ", *ASK_LONG)
            return [Question(columns, kind)]
        if kind == "long":
            return find_long(table, sample, self.free, options)
        if kind != "wide":
            return find_picks(table, sample, self.free, kind)
        if table.upright and (
            not table.header or options.layout in ("ranks", "scores") or table.body.unit == "column"
        ):
            return [Question(tuple(self.free))]
        free = [j for j in self.free if not any(map(_headings.is_display_order, table.names(j)))]
        if options.best:
            return self._find_scores(free)
        named = {"ranker", "item"} <= set(table.label_roles(free).values())
        found = find_long(table, sample, free, options) if named else []
        if not found and options.layout is None:
            found = find_picks(table, sample, free, None)
        if found:
            return found
        found = find_questions(table, sample, free, options.keeps)
        found = found or find_long(table, sample, free, options)
        if table.header and not any(question.long for question in found):
            found = with_runs(table, sample, free, found, options)
        return found

    def _find_scores(self, free: list[int]) -> list[Question]:
        table, sample = self.table, self.sample
        # In long form the items are named down a column, again and again.
        roles = table.label_roles(free)
        labels = [j for j in free if not sample.numeric[j] or roles[j] in ("ranker", "item")]
        recurring = [j for j in labels if sample.cells[j] and not sample.all_differ(j)]
        is_long = len(recurring) > 1 or {"ranker", "item"} <= set(roles.values())
        if is_long and (found := find_long(table, sample, free, self.options)):
            return found
        if not table.header:
            return [Question(tuple(j for j in free if sample.numeric[j] or not sample.cells[j]))]
        return [Question(tuple(run)) for run in find_runs(table, sample, free, self.options)]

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
        if not columns or len(set(columns)) < len(columns) or set(columns) - set(self.free):
            raise InputError(Argument("columns"), " must name each column of the ranking once.")
        return tuple(columns)

    def _titles(self, columns: list[int]) -> str:
        return in_words([self.table.title(j) for j in columns], ", ", 40)

    def _aliases(self, question: Question) -> list[str]:
        """The names of a question, the most readable first."""
        if question.only:
            return [self.table.body.words[question.only[1]]]
        columns = {"long": question.columns[-1:], "best-worst": question.columns[-2:-1]}.get(
            question.kind, question.columns
        )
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
        place = (
            f"column {question.columns[-1] + 1}" if question.long and not question.only else place
        )
        aliases = self._aliases(question)
        return f"{quote(aliases[0])} ({place})" if aliases else place

    def _choose(self) -> Question:
        questions = self.questions
        table, sample, layout = self.table, self.sample, self.options.layout
        if not questions and layout in ASK_PICKS:
            raise InputError("Found no such columns. Name them, as in ", ASK_PICKS[layout], ".")
        if not questions and layout != "long" and table.header:
            questions = [
                Question(tuple(run)) for run in find_runs(table, sample, self.free, self.options)
            ]
            # Words among the numbers are more likely long form's items than other answers.
            words = [
                j
                for j in self.free
                if sample.cells[j] and not sample.numeric[j] and not table.role(j)
            ]
            questions = [q for q in questions if not words or sample.fitting_share(q.columns) > 0.5]
            questions = questions or short_lists(table, sample, self.free)
        if not questions and layout in ("ranks", "orderings", "ballots"):
            rest = [j for j in self.free if not table.role(j) and table.names(j)]
            questions = [Question(tuple(rest))] if len(rest) > 1 else []
        if not questions:
            body = self.table.body
            raise InputError(
                f"Found no rankings. The first row of data, on {body.where(0)}, is "
                f"{in_words(list(map(quote, body.row(0))), ', ', 12)}. ",
                *ASK_COLUMNS,
                " ",
                *ASK_LONG,
                " ",
                *ASK_SCORES,
            )
        wanted = self.options.question
        matches = questions if wanted is None else self._matches(questions, wanted)
        if len(matches) == 1:
            return matches[0]
        problem = f"There are {len(questions)} ranking questions"
        if all(q.long and not q.only for q in questions):
            problem = (
                f"{len(questions)} columns could be the {'score' if self.options.best else 'rank'}"
            )
        if wanted is not None:
            problem = f"{quote(wanted)} matches {len(matches) or 'none'} of the ranking questions"
        listing = [f"  {i}. {self._describe(q)}" for i, q in enumerate(questions[:50], start=1)]
        remedy = "Choose one by its number or name, as in "
        raise InputError("\n".join([f"{problem}:", *listing, remedy]), Argument("question", 1), ".")

    def _matches(self, questions: list[Question], wanted: str | int) -> list[Question]:
        text = _cells.clean(str(wanted)).casefold()
        if text.isdecimal() and 1 <= float(text) <= len(questions):
            return [questions[int(float(text)) - 1]]
        aliases = {q: [alias.casefold() for alias in self._aliases(q)] for q in questions}
        exact = [q for q in questions if text in aliases[q]]
        if exact or text.isdecimal():
            return exact
        return [q for q in questions if any(text in alias for alias in aliases[q])]

    def _ids(self, unused: list[int]) -> tuple[str, np.ndarray] | None:
        """The column that best tells the rows apart: a ranker, an ID, or the row names."""
        table, sample = self.table, self.sample
        found = []
        for j in unused:
            names, distinct = table.names(j), sample.all_differ(j) or len(table.body) == 1
            named = table.role(j) == "ranker" or any(map(_headings.is_id, names))
            first = (
                j == unused[0] == 0
                and distinct
                and not (names and (sample.numeric[j] or table.role(j)))
            )
            if sample.cells[j] and (named or first):
                found.append((not distinct, not named, j))
        if not found:
            return None
        j = min(found)[-1]
        return (table.names(j) or ["id"])[-1], table.body.texts(j)

    def draft(self) -> Draft:
        table, question = self.table, self._choose()
        if question.doubt is not None:
            rest = [j for j in question.columns if j != question.doubt]
            raise InputError(
                f"Cannot tell whether {table.title(question.doubt)} belongs to the ranking in "
                f"{self._titles(rest)}. ",
                *ASK_COLUMNS,
            )
        asked = {j for q in (question, *self.questions) for j in q.columns}
        count_column = self.counts
        if self.options.counts is None:
            unused = [j for j in self.free if j not in asked]
            if self.options.best:  # Beside scores, a total is their sum.
                unused = [j for j in unused if table.role(j) == "count"]
            hint = (" ", *ASK_LONG) if not table.header and table.body.width == 3 else ()
            count_column = find_counts(table, self.sample, question, unused, hint)
        body = rows_of(table.body, question.only)
        used = {
            *question.columns,
            count_column,
            self.weights,
            question.only[0] if question.only else None,
        }
        refuse_formulas(body.columns([j for j in range(body.width) if j in used]))
        cautions = list(table.cautions)
        if _cells.FORMULA in body.words:
            cautions.append("Formulas with no stored values, outside the ranking, were not read.")
        if question.long:
            body, summaries = without_summary_rankers(body, question.columns[0])
            cautions += summaries
            if self.options.columns is None and not self.options.best:
                cautions += rivals(
                    table, self.sample, question, [j for j in self.free if j not in asked]
                )
        counts = None
        if count_column is not None:
            remedy: Message = (
                ". If the column holds survey weights, pass ",
                Argument("weights", count_column + 1),
            )
            remedy += (f", or if {table.title(count_column)} is no count, pass ", NO_COUNTS)
            counts = read_counts(body.columns([count_column]), remedy)
        weights = None if self.weights is None else read_weights(body.columns([self.weights]))
        if question.long:
            draft = from_long(body, question.columns, self.options, counts, weights)
            draft.id_name = (table.names(question.columns[0]) or ["ranker"])[-1]
            ranker, item, rank = map(table.title, question.columns)
            value = (
                f"score {rank} ({self.options.best} is best)"
                if self.options.best
                else f"rank {rank}"
            )
            draft.layout = f"long form, with ranker {ranker}, item {item} and {value}"
        else:
            if question.kind == "wide":
                draft = from_wide(table, self.sample, question.columns, self.options)
            else:
                draft = from_picks(table, question, self.options)
            draft.counts, draft.weights = counts, weights
            if labels := table.labels or self._ids(
                [j for j in self.free if j not in asked | {count_column}]
            ):
                draft.id_name, draft.ids = labels
        notes = list(table.notes)
        if len(self.questions) > 1 or (
            self._aliases(question) and draft.layout.startswith("ranks")
        ):
            notes.append(f"Question: {self._describe(question)}.")
        if count_column is not None:
            notes.append(f"Counts: {table.title(count_column)}.")
        if self.weights is not None:
            notes.append(f"Weights: {table.title(self.weights)}.")
        ignored = [j for j in range(body.width) if j not in used]
        ignored = [j for j in ignored if table.names(j) or body.codes[:, j].any()]
        notes.append(f"Columns ignored: {self._titles(ignored) or 'none'}.")
        draft.notes[:0] = notes
        draft.cautions += cautions
        return draft
