"""Name a table's ranking questions, and choose one."""

from epljax.common._errors import Argument, InputError
from epljax.common._text import quote
from epljax.readers import _cells
from epljax.readers._options import Options
from epljax.readers.finding import _headings
from epljax.readers.finding._header import Table
from epljax.readers.finding._questions import Question


def choose(table: Table, questions: list[Question], options: Options) -> Question:
    wanted = options.question
    matches = questions if wanted is None else _matches(table, questions, wanted)
    if len(matches) == 1:
        return matches[0]
    problem = f"There are {len(questions)} ranking questions"
    if all(q.long and not q.only for q in questions):
        problem = f"{len(questions)} columns could be the {'score' if options.best else 'rank'}"
    if wanted is not None:
        problem = f"{quote(wanted)} matches {len(matches) or 'none'} of the ranking questions"
    listing = [f"  {i}. {describe(table, q)}" for i, q in enumerate(questions[:50], start=1)]
    remedy = "Choose one by its number or name, as in "
    raise InputError("\n".join([f"{problem}:", *listing, remedy]), Argument("question", 1), ".")


def aliases(table: Table, question: Question) -> list[str]:
    """The names of a question, the most readable first."""
    if question.only:
        return [table.body.words[question.only[1]]]
    columns = {"long": question.columns[-1:], "best-worst": question.columns[-2:-1]}.get(
        question.kind, question.columns
    )
    found = []
    for row in reversed(table.header):
        names = [row[j] for j in columns]
        serial = _headings.serial(names[0]) if _headings.series(names) else None
        stem = names[0][: len(serial[0].partition("#")[0])].strip("_.[ ") if serial else ""
        found.append(names[0] if len(set(names)) == 1 else _headings.split_question(names)[0])
        found.append(stem if len(names) > 1 else "")
    return list(dict.fromkeys(filter(None, found)))


def describe(table: Table, question: Question) -> str:
    low, high = min(question.columns) + 1, max(question.columns) + 1
    place = f"column {low}" if low == high else f"columns {low}-{high}"
    place = f"column {question.columns[-1] + 1}" if question.long and not question.only else place
    found = aliases(table, question)
    return f"{quote(found[0])} ({place})" if found else place


def _matches(table: Table, questions: list[Question], wanted: str | int) -> list[Question]:
    text = _cells.clean(str(wanted)).casefold()
    if text.isdecimal() and 1 <= float(text) <= len(questions):
        return [questions[int(float(text)) - 1]]
    found = {q: [alias.casefold() for alias in aliases(table, q)] for q in questions}
    exact = [q for q in questions if text in found[q]]
    if exact or text.isdecimal():
        return exact
    return [q for q in questions if any(text in alias for alias in found[q])]
