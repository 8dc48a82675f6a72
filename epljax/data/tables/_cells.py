"""What the text of one cell can mean."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

# Stands for a workbook's formula that has no stored value.
FORMULA = "#formula!"

_MISSING = re.compile(
    r"|-|--|–|—|\.|\?|na|n/a|n\.a\.|#n/a|<na>|nan|none|null|nil|missing|\\n|#null!|#formula!|"
    r"unranked|not (ranked|applicable|answered)|unanswered|no (answer|response|opinion|preference)|"
    r"(don['’]?t|do not) know|\(blank\)|prefer not to (say|answer)|skipped|undervote|overvote|"
    r"dnf|dns|dsq"
)
# Among numbers these mean no rank too. Among names they are more likely items: DK, NC, DNA.
_UNRANKED = re.compile(r"dk|nr|not (sure|rated|tried)|unsure|refused|blank|abstain")
_ABSENT = re.compile(
    r"dn(s|q|pq|p|a)|did not (start|qualify)|absent|wd|withdr(awn|ew)|scr(atched)?"
)
_UNPLACED = re.compile(
    r"dnf|ds?q|ret(\.|ired)?|nc|otl|did not finish|disqualified|not classified|unplaced|lapped"
)

ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"),
    *("tenth", "eleventh", "twelfth", "thirteenth", "fourteenth", "fifteenth", "sixteenth"),
    *("seventeenth", "eighteenth", "nineteenth", "twentieth"),
)
PLACE_NOUN = r"(?:rank|ranked|place|position|pos|choice|preference|pref|pick|rang|platz|wahl|choix)"
_LEGEND = r"(?:most|least|best|worst|top|highest|lowest|favou?rite|first|last)\b[^\[]*"
_RANK_IN_WORDS = re.compile(
    rf"(?:{PLACE_NOUN}[ _.]*)?(?:#|no\.? ?)?"
    rf"(?:(\d{{1,4}})(?:st|nd|rd|th|er|re|ère|ème|e|\.?[º°ª]|\.)?|({'|'.join(ORDINALS)}))"
    rf"(?:[ _.-]*{PLACE_NOUN})?(?: ?\(.*\)|[ :=–-]+{_LEGEND})?[:?]?"
)
_NUMBER = re.compile(r"[+-]?\d{1,18}(?:[.,]\d*)?(?:[eE][+-]?\d{1,2})?")
_MEASURE = re.compile(r"[+-]?(?:\d{1,30}(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?[012]?\d{1,2})?")
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
# A mark that cannot be one between thousands.
_DECIMAL_MARK = re.compile(r"(?:^[+-]?0?(?=[.,])|\d(?=.(?:\d{1,2}|\d{4,})\D*$)|\d{4})([.,])\d+\D*$")
_CODE = re.compile(r"[0-9]+([eE][0-9]+|,000)?")
_WIDE_NUMBER = re.compile(r"[\d．，：－％ ]+")  # As East Asian keyboards type it.
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def clean(text: str) -> str:
    """The cell without the differences that a person cannot see."""
    if not text.isascii():
        text = text.translate(_INVISIBLE)
        text = unicodedata.normalize("NFKC" if _WIDE_NUMBER.fullmatch(text) else "NFC", text)
    elif text.isalnum():
        return text
    text = " ".join(text.split())
    # ="007" is how a CSV file tells a spreadsheet to keep text as it is.
    return text[2:-1].strip() if text.startswith('="') and text.endswith('"') else text


def are_clean(texts: list[str]) -> bool:
    """A quick sign that `clean` would change none of them, for the millions of IDs in a file."""
    text = " ".join(["(", *texts, ")"])
    return text.isascii() and text.isprintable() and "  " not in text and '="' not in text


def number(text: str) -> float:
    """The value of "2", "2.0" or "2,0"; NaN for anything else."""
    text = text.replace("−", "-").removeprefix("'")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


def is_number(text: str) -> bool:
    return not math.isnan(number(text))


def is_date(text: str) -> bool:
    return bool(re.match(r"\d{1,4}([-/.])\d{1,2}\1\d|\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}", text))


def rank(text: str) -> float:
    """The rank that a cell states, or NaN.

    >>> [rank(text) for text in ("2,0", "2nd", "Second choice", "Rank 2", "1 (best)", "2nd grade")]
    [2.0, 2.0, 2.0, 2.0, 1.0, nan]
    """
    match = _RANK_IN_WORDS.fullmatch(text.casefold()) if len(text) < 100 else None
    return float(match[1] or ORDINALS.index(match[2]) + 1) if match else number(text)


def _decimal_marks(words: Iterable[str]) -> set[str]:
    return {match[1] for word in words if len(word) < 60 and (match := _DECIMAL_MARK.search(word))}


def unclear_number(words: list[str]) -> str | None:
    """A number such as "1,200" that may be more or less than another, if nothing tells which.

    >>> unclear_number(["1,200", "980"]), unclear_number(["1,200", "980", "2.5"])
    ('1,200', None)
    """
    if _decimal_marks(words):
        return None
    # A point is a decimal mark, unless the other numbers are in the hundreds.
    longest = max((len(word) for word in words if word.isdigit()), default=0)
    unclear = re.compile(r"[1-9]\d{0,2}[%s]\d{3}" % (",." if longest > 2 else ","))
    return next(filter(unclear.fullmatch, words), None) if longest else None


def score_parser(words: Iterable[str], decimal: str | None = None) -> Callable[[str], float]:
    """How to read measurements such as "1,234.5", "93.1%" and "1:02:03.4" among these words.

    >>> score_parser(["1,234.5", "1,100"])("1,100"), score_parser(["1,5"])("1:02,5")
    (1100.0, 62.5)
    """
    marks = {decimal} if decimal else _decimal_marks(words)
    grouping = {".": ",", ",": "."}[marks.pop()] if len(marks) == 1 else None

    def parse(text: str) -> float:
        text = text.replace("−", "-").removeprefix("'").strip("%$€£ ")
        if (grouped := _THOUSANDS.fullmatch(text)) and (
            grouped[1] in (grouping, " ", "'", "’") or text.count(grouped[1]) > 1
        ):
            text = text.replace(grouped[1], "")
        if decimal and grouping and grouping in text:
            return math.nan
        if clock := _CLOCK.fullmatch(text):
            hours, minutes, seconds = (float((x or "0").replace(",", ".")) for x in clock.groups())
            return 3600 * hours + 60 * minutes + seconds
        return float(text.replace(",", ".")) if _MEASURE.fullmatch(text) else math.nan

    return parse


def is_missing(text: str) -> bool:
    """Whether the cell is blank or a usual code for no answer. An item may have such a name."""
    return bool(_MISSING.fullmatch(text.casefold())) or number(text) < 0


def is_no_answer(text: str) -> bool:
    """Whether a cell that stands among numbers is a word for having none."""
    word = text.casefold()
    return any(words.fullmatch(word) for words in (_MISSING, _UNRANKED, _ABSENT, _UNPLACED))


def is_unplaced(text: str) -> bool:
    """Whether the cell says that its item was in the field, and has no place."""
    return bool(_UNPLACED.fullmatch(text.casefold()))


def is_absent(text: str) -> bool:
    return bool(_ABSENT.fullmatch(text.casefold()))


def label(text: str) -> str:
    """The item that a cell names. "2.0" is item 2, but "007", "1E3" and "1.5" stay as they are."""
    value = number(text)
    is_whole = abs(value) < 1e15 and value.is_integer()
    return str(int(value)) if is_whole and not _CODE.fullmatch(text) else text


def folded(text: str) -> str:
    """What the spellings of one label have in common."""
    return label(text).translate(_NARROW).casefold()


def natural_key(text: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key under which 2 comes before 10, and letter case does not matter."""
    parts = re.split(r"(\d{1,18})", text.casefold())
    return [(int(part), "") if i % 2 else (0, part) for i, part in enumerate(parts)], text
