"""Ballot files: BLT (Hill, Wichmann and Woodall, with OpaVote's additions) and ABIF."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np
from jaxtyping import Bool, Int

from epljax.common._errors import InputError
from epljax.common._text import in_words, quote
from epljax.data._checks import checked_items
from epljax.data._limits import LIMITS, check_limit
from epljax.data.tables._ballots import apply_rules
from epljax.data.tables._cells import clean, natural_key
from epljax.data.tables._draft import Draft, from_slots
from epljax.data.tables._grid import Grid, grid_of
from epljax.data.tables._numbers import read_counts, read_weights
from epljax.readers.formats._preflib import distinct_names
from epljax.readers.formats._source import Text

# Both formats become rows of a count and then marks. A mark tied with the last starts with "=".
Ballots = Iterator[tuple[int, list[str]]]

_BLT_START = re.compile(r"\s*(\d{1,18})\s+\d{1,18}(?:\s|$)")
_COMMA_BLT_START = re.compile(r"\s*(\d{1,4}) ?([,;]) ?\d{1,4}[,;\s]*")
_COMMA_BALLOT = re.compile(r"[\d\s,;=.-]+")
_BLT_END = re.compile(r"^[ \t]*0[ \t]*(?:#.*)?\n(?:[ \t]*(?:#.*)?\n)*+[ \t]*[^\d\s#]", re.MULTILINE)
_BLT_NAME = re.compile(r'"((?:[^"]|"")*+)"|“([^”]*)”|(#.*)|(\S+)')
_NAME = r'\[[^\]]+\]|"(?:[^"\\]|\\.)+"|[^\s\[\]":=>,/#*{}]+(?: +[^\s\[\]":=>,/#*{}]+)*+'
_COMMENT = r"\s*(?:#.*)?"
_ABIF_CANDIDATE = re.compile(rf"(=?)\s*({_NAME})\s*:\s*({_NAME}){_COMMENT}")
_ABIF_BALLOT = re.compile(r"(\d+)\s*[:*]\s*(.*)")
_ABIF_MARK = re.compile(rf"\s*({_NAME})\s*(?:[/*]\s*(-?\d{{1,18}}(?:\.\d+)?)\s*)?([>=,]?)")
_ABIF_REST = re.compile(rf"(?::\s*\{{.*\}})?{_COMMENT}")
_UNKNOWN, _SKIPPED = -2, -1
# A ballot may run over a line this long. A shorter one without its 0 is more likely a slip.
_LEAST_WRAP = 40
_BALLOTS_REMEMBERED = 50_000


def _grid(ballots: Ballots) -> Grid:
    lines: list[int] = []

    def rows() -> Iterator[list[str]]:
        for line, marks in ballots:
            lines.append(line)
            yield marks

    grid = grid_of(rows())
    if not len(grid):
        raise InputError("There are no rankings: the file has no ballots.")
    return replace(grid, lines=np.array(lines, np.int32))


def _draft(
    marks: Grid,
    slots: Int[np.ndarray, "row column"],
    items: list[str],
    joined: Bool[np.ndarray, "row column"],
) -> Draft:
    places = np.cumsum(~joined, axis=1, dtype=np.int16)
    names = checked_items(items)
    rules = apply_rules(slots, places, np.zeros(slots.shape, bool))
    draft = from_slots(slots, names, marks, places)
    return replace(draft, layout="ballots, with counts", ties="order", states="keep", rules=rules)


def _tail(text: Text) -> str:
    """The last lines, which hold at least a BLT file's names."""
    return "".join(deque(text.open(), 4 * LIMITS["items"]))


def is_blt(text: Text, suffix: str) -> bool:
    """Its first line alone could be a ranking of two items. The 0 before the names could not."""
    lines = (line.partition("#")[0] for line in text.head())
    first = next(filter(str.strip, lines), "")
    if not _BLT_START.match(first):
        return False
    return suffix == ".blt" or (len(first.split()) == 2 and bool(_BLT_END.search(_tail(text))))


def blt_from_commas(text: Text, suffix: str) -> Text | None:
    """A BLT file written with commas as an ordinary one, line for line. None if it is not one.

    Scottish councils' ballots come so, with no 0s, and with `"Candidate 1","Name","Party"`.
    """
    start = _COMMA_BLT_START.fullmatch(next(filter(str.strip, text.head()), ""))
    if not start:
        return None
    size, comma = int(start[1]), start[2]
    tail = [line for line in _tail(text).split("\n") if line.strip(f" {comma}")]
    names = list(takewhile(lambda line: not _COMMA_BALLOT.fullmatch(line), reversed(tail)))[::-1]
    rows = [[x for x in row if x] for row in csv.reader(names, delimiter=comma) if any(row)]
    if len(rows) not in (size, size + 1) or not 1 < size < len(tail) - 1:
        return None
    numbered = all(re.fullmatch(r"(?i)candidate \d+", row[0]) and row[1:] for row in rows[:size])
    ended = tail[-len(names) - 1].strip(f" {comma}") == "0"
    if not (numbered or ended or suffix == ".blt" or all(x.startswith('"') for x in names)):
        return None
    content = text.open().read()
    ballots = content[: content.rindex("\n" + names[0])].replace(comma, " ")
    quoted = ['"' + row[numbered].replace('"', '""') + '"' for row in rows[:size]]
    return Text("\n".join([ballots, *["0"] * (not ended), *quoted, '"title"']).encode(), "utf-8")


def read_blt(text: Text) -> Draft:
    """Read the ballots of a BLT election file, leaving out the candidates who withdrew."""
    parser = _Blt(text)
    grid = _grid(parser.ballots())
    names = distinct_names(dict(enumerate(parser.names(), start=1)))
    marks = grid.columns(range(1, grid.width))
    index = {str(k + 1): k for k in range(len(names))} | {"": _SKIPPED, "-": _SKIPPED}
    slots = marks.map(lambda mark: index.get(mark.removeprefix("="), _UNKNOWN), np.int16)
    if (slots == _UNKNOWN).any():
        mark, place = marks.first(slots == _UNKNOWN)
        raise InputError(
            f"{quote(mark)} on {place} is not one of the {len(names)} candidates. Correct the "
            "ballot, or the first line."
        )
    if not parser.withdrawn <= {str(k + 1) for k in range(len(names))}:
        raise InputError(f"A withdrawn candidate is not one of the {len(names)}. Correct it.")
    standing = np.array([str(k + 1) not in parser.withdrawn for k in range(len(names))])
    touched = np.isin(slots, np.flatnonzero(~standing))
    joined = marks.map(lambda mark: mark.startswith("="), bool)
    # A place that held only withdrawn candidates is merged with the one before, and so not skipped.
    for column in reversed(range(marks.width - 1)):
        joined[:, column + 1] &= ~touched[:, column] | joined[:, column]
    renumbered = np.append(np.where(standing, np.cumsum(standing) - 1, _SKIPPED), _SKIPPED)
    items = [name for name, stands in zip(names, standing, strict=True) if stands]
    draft = _draft(marks, renumbered.astype(np.int16)[slots], items, joined | touched)
    if not standing.all():
        gone = in_words([name for name in names if name not in items], ", ")
        draft.notes.append(f"Withdrawn, and so not items: {gone}.")
        draft.rules["Later choices move up over a withdrawn candidate"] = touched.sum(axis=1) > 0
    multiples = read_weights(grid.columns([0]))[:, 0]
    if (multiples % 1).any():
        draft.weights, draft.layout = multiples, "ballots, with weights"
    else:
        check_limit("rankings", multiples.sum())
        draft.counts = multiples.astype(np.int64)
    return draft


class _Blt:
    """Reads the parts of a BLT file in turn. A 0 ends a ballot, or failing that the line does."""

    def __init__(self, text: Text) -> None:
        self.lines = enumerate(text.open(), start=1)
        self.withdrawn: set[str] = set()
        self.n_candidates = 0
        self.rest = ""

    def ballots(self) -> Ballots:
        marks: list[str] = []
        start, by_line = 0, None
        for number, line in self.lines:
            line, quoted, self.rest = line.partition('"')
            self.rest = "" if "#" in line else quoted + self.rest
            line = re.sub(r"#.*|\([^()]*\)", " ", line) if "#" in line or "(" in line else line
            words = " =".join(map(str.strip, line.split("="))).split()
            if words and not self.n_candidates:
                check_limit("items", float(words[0]) if words[0].isdecimal() else 0, "The file")
                self.n_candidates, words = int(float(words[0]) or 1), words[2:]
            at = 0
            while by_line is None and at < len(words) and re.fullmatch(r"-\d+", words[at]):
                self.withdrawn.add(words[at][1:])
                at += 1
            if by_line is None and at < len(words):
                by_line = "0" not in words
            size = len(words)
            words.append("0")
            while at < size:
                if not marks and words[at] == "0":
                    self.rest = " ".join([*words[at + 1 : size], self.rest])
                    return
                start, end = start if marks else number, words.index("0", at)
                marks += words[at:end]
                check_limit("columns", len(marks), "A ballot")
                if end < size or by_line:
                    yield start, marks
                    marks = []
                elif quoted or len(" ".join(marks)) <= _LEAST_WRAP:
                    raise InputError(f"The ballot on line {start} does not end with 0. Add it.")
                at = end + 1
        raise InputError("The BLT file has no 0 after its last ballot, and may be cut short.")

    def names(self) -> list[str]:
        rows: list[list[str]] = []
        for line in (self.rest, *(line for _, line in self.lines)):
            found = [m for m in _BLT_NAME.finditer(line.strip()) if not m[3]]
            if found and not rows and all(m[0].isdecimal() for m in found):
                raise InputError(
                    "Numbers follow the 0 that ends the ballots. Remove any ballot of weight 0, "
                    'and write a skipped place as "-".'
                )
            if found:
                rows.append([clean((m[1] or m[2] or m[4] or "").replace('""', '"')) for m in found])
        size = self.n_candidates
        words = [word for row in rows for word in row]
        if len(rows) > size or (len(rows) == size and len(words) > size + 1):
            return [" ".join(filter(None, row)) for row in rows[:size]]
        if len(words) not in (size, size + 1):
            raise InputError(
                f"The BLT file counts {size} candidates, but does not name that many. It may be "
                "cut short. Put each name in quotation marks, on a line of its own."
            )
        return words[:size]


def is_abif(text: Text, suffix: str) -> bool:
    """A bare "5: A > B" may as well be ranker 5's, so it takes the suffix or another sign."""
    lines = [line.strip() for line in text.head() if line.strip()[:1] not in ("", "#")]
    ballots = [match[2] for line in lines if (match := _ABIF_BALLOT.fullmatch(line))]
    others = [line for line in lines if not _ABIF_BALLOT.fullmatch(line)]
    declared = all(line[0] in "{[=" for line in others)
    rated = all(re.search(r"[^\d\s]\s*/\s*\d", ballot) for ballot in ballots)
    return suffix == ".abif" or bool(ballots and declared and (others or rated))


def read_abif(text: Text) -> Draft:
    """Read the ballots of an ABIF election file, with their counts and ties."""
    declared: dict[str, str] = {}
    grid = _grid(_abif_ballots(text, declared))
    marks = grid.columns(range(1, grid.width))
    # A mark has a sign in front, since a name may start with "=" too.
    used = sorted({mark[1:] for mark in marks.used_words() if mark}, key=natural_key)
    tokens = [*declared, *(x for x in used if x not in declared and x not in declared.values())]
    check_limit("items", len(tokens))
    index = {name: k for k, name in enumerate(declared.values())}
    index |= {token: k for k, token in enumerate(tokens)} | {"": _SKIPPED}
    slots = marks.map(lambda mark: index[mark[1:]], np.int16)
    items = distinct_names({token: declared.get(token, token) for token in tokens})
    draft = _draft(marks, slots, items, marks.map(lambda mark: mark.startswith("="), bool))
    draft.counts = read_counts(grid.columns([0]))[:, 0]
    return draft


def _abif_ballots(text: Text, declared: dict[str, str]) -> Ballots:
    known: dict[str, list[str]] = {}  # Ballots that are listed one by one mostly repeat.
    for number, line in enumerate(map(str.strip, text.open()), start=1):
        if line in known:
            yield number, known[line]
        elif ballot := _ABIF_BALLOT.fullmatch(line):
            marks = [ballot[1], *_abif_marks(ballot[2], number)]
            if len(known) < _BALLOTS_REMEMBERED:
                known[line] = marks
            yield number, marks
        elif candidate := _ABIF_CANDIDATE.fullmatch(line):
            token, name = candidate[2], candidate[3]
            # Early drafts of the format put the name first.
            if not candidate[1] and token.startswith("[") and not name.startswith("["):
                token, name = name, token
            declared[_bare(token)] = _bare(name)
        elif line[:1] not in ("", "#", "{"):
            raise InputError(
                f'Line {number}, {quote(line)}, is not ABIF. A ballot is written "3: A > B = C".'
            )


def _bare(name: str) -> str:
    return clean(name[1:-1].replace('\\"', '"') if name[0] in '["' else name)


def _abif_marks(text: str, line: int) -> list[str]:
    found, end, joint = [], 0, ">"
    while joint and (mark := _ABIF_MARK.match(text, end)):
        found.append((joint, _bare(mark[1]), mark[2]))
        end, joint = mark.end(), mark[3]
    if (found and joint) or not _ABIF_REST.fullmatch(text, end) or not all(x[1] for x in found):
        raise InputError(
            f"The ballot on line {line} cannot be read at {quote(text[end:] or text)}. Write it "
            'as "3: A > B = C", with any unusual name in square brackets.'
        )
    joints = {joint for joint, _, _ in found[1:]}
    if "," not in joints:
        return [joint + name for joint, name, _ in found]
    if not all(rating for _, _, rating in found):
        raise InputError(
            f'The commas on line {line} give no order. Use ">" and "=", or rate every candidate, '
            'as in "A/5, B/3".'
        )
    rated = sorted((-float(rating), name) for _, name, rating in found)
    return [">="[i > 0 and rated[i - 1][0] == x] + name for i, (x, name) in enumerate(rated)]
