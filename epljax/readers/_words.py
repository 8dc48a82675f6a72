"""What headings say. A few conventions settle a reading; all other words only raise a question."""

import re
from collections.abc import Sequence
from itertools import takewhile


def plain(heading: str) -> str:
    """In lower case, with spaces between the words of "raceId" and "winner_name"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:300])
    return re.sub(r"[\s_.:-]+", " ", spaced.casefold()).strip()


def tokens(heading: str) -> list[str]:
    """Its words and numbers."""
    return re.findall(r"[^\W\d]+|\d+", plain(heading))


class Words:
    """Headings that are a pattern as a whole, or that hold it as a word."""

    def __init__(self, whole: str = "(?!)", within: str = "(?!)") -> None:
        self._pattern = re.compile(rf"^(?:{whole})$|\b(?:{within})\b")

    def __contains__(self, heading: str) -> bool:
        return bool(self._pattern.search(plain(heading)))


# The conventions, which docs/input.md lists. Those for positions are in data/tables/_positions.py.
COUNT = Words("counts?|freq")
RANK = Words("rank(ing)?|pos|position|place|finish")
RANKER = Words(
    r"(.* )?id|id .*|uuid|index|row|record|cvr|e ?mail( address)?|"
    r"(ranker|judge|rater|respondent|response|voter|assessor|participant|subject|user|person|"
    r"panell?ist|taster|consumer|reviewer|expert|student|farmer|ballot|race|event|round|game|"
    r"match|contest|task|data ?set|benchmark) ?(id|name|no|number)?"
)
ITEM = Words(
    r"(item|object|option|alt|alternative|candidate|product|sample|driver|runner|rider|skater|"
    r"athlete|horse|player|team|competitor|model|method|system|algorithm|variety) ?(id|name)?"
)
WINNER, LOSER = "winner", "loser"
BEST, WORST = "best|most|pos", "worst|least|neg"
# Qualtrics' columns for the order in which it showed the items, and for the box beside "Other".
NO_RANKING = Words(r"do q.*|q\d+ do( \d+)?|.* text", "display order")

# These raise a question.
MAY_COUNT = Words(
    r"n|frequency|ballots|weights?|wt|times|num|number|nb|cnt|qty|quantity|size|len|tally|repeats|"
    r"total|people|judges|respondents|responses|anzahl|häufigkeit|effectif|multiplicity|"
    r"occurrences|number \w+ed|"
    r"(n|num|no|number|#)( of)? ?(ballots|people|respondents|responses|judges|rank\w+|times)",
    "counts?|freq|n?votes|n?voters",
)
MAY_SUM_UP = Words(
    r"((grand|rank|final|overall|official|combined|total|mean|average|avg|median) )?"
    r"(totals?|sum|mean|median|mode|average|avg|overall|consensus|aggregate|majority|sd|results?|"
    r"rank(s|ing)?|place(s|ment)?|placing|pl|pos|position|standing|points|pts|score|draw|"
    r"start|(start(ing)?|running) ?(no|number|order)|bib( no| number)?|number|lane|"
    r"summe|gesamt|mittelwert|ergebnis|platz|rang|moyenne|classement)"
    r"( (of )?(rank(s|ing)?|places?))?"
)
MAY_BE_NO_ITEM = Words(
    "no|nr|#|age|sex|gender|group|block|set|version|wave|year|season|seed|status|progress|finished",
    "overvote|undervote|duration",
)
MAY_BE_A_RANK = Words(within="rank(s|ing|ed)?|pos|position|place|placing|finish(ing)?|result")
MAY_BE_POINTS = Words(within="points?|pts|scores?|ratings?|rate|stars|borda")
MAY_RUN_BACKWARDS = Words(within="worst|least|lowest|bottom|last|losers?|eliminated")
MAY_BE_A_GRADE = Words("high(est)?|low(est)?|mid(dle)?|medium|best|worst", "most|least|important")
MAY_DECIDE = Words(within="winner|wins?|won|result|outcome|chosen|choice|response|verdict|ftr")
MAY_BE_BALLOTS = Words(within=r"ballot\w*|cvr|cast vote|precinct|choice|preference")
MAY_BE_A_PLACE = Words(
    r"[ivx]+|one|two|three|four|five|six|high(est)?|mid(dle)?|low(est)?|(col|column|var) [a-z]|"
    r"(erst|zweit|dritt|viert|fünft|sechst)e[rs]?|premi[eè]re?|\w+ième|(eerst|tweed|derd|vierd)e|"
    r"(prim(er|eir)?|se[gc][uo]nd|ter(cer|ceir|z)|[cq]uart|quint|se[sx]t)[oa]|第.{1,3}",
    r"choice|place|position|rank|pick|preference|most|least|best|worst|wahl|platz|rang|choix|"
    r"opci[oó]n|op[cç][aã]o|lugar|puesto|scelta|posto|keuze|plaats",
)

# What survey tools put between the question and the item.
_JOINT = re.compile(r" ?\[|\s[-–—|>]\s|:\s|\s\((?=[^()]*\)$)|[?.:]-|\?\s|(?<=\w)[-/](?=\w)")
_RANK_PREFIX = re.compile(r"(.*(rank|pref).*|[a-z]{0,3}\d+)[_.-]|rank(ing)?( of| for)? ", re.I)
_RANK_SUFFIX = re.compile(r"[ _.-]+\(?rank(ing)?\)?$", re.I)
_SAME_MARKS = str.maketrans("–—‘’“”", "--''\"\"")


def question_of(heading: str) -> str:
    """The start of a heading, which is a question if other headings share it.

    >>> [question_of(x) for x in ("Rank these [Tea]", "rank_Tea", "Q1_3", "Tea rank", "Tea")]
    ['rank these', 'rank', 'q1', 'rank', '']
    """
    text = heading[:1000].translate(_SAME_MARKS).casefold()
    if (joint := _JOINT.search(text)) and joint.start():
        return text[: joint.start()]
    if prefix := _RANK_PREFIX.match(text[:40]):
        return prefix[0].strip("_.- ")
    return "rank" if _RANK_SUFFIX.search(text) else ""


def split_question(names: Sequence[str]) -> tuple[str, list[str]]:
    """The question that all the names start with, and the rest of each.

    >>> split_question(["Rank these [Tea]", "Rank these [Tonic]"])
    ('Rank these', ['Tea', 'Tonic'])
    >>> split_question(["Coca-Cola", "Coca-Cola Zero"])
    ('', ['Coca-Cola', 'Coca-Cola Zero'])
    """
    letters = zip(*(name.translate(_SAME_MARKS).lower() for name in names), strict=False)
    shared = names[0][: len(list(takewhile(lambda same: len(set(same)) == 1, letters)))]
    joints = list(re.finditer(r"\[|\s[-–—|>]\s|:\s|\s\(|[?.:]-|\?\s|(?<=\w)/", shared))
    # A bare hyphen joins many a name, and counts only after a sentence.
    joints = joints or list(re.finditer(r"(?<=\w)-$", shared if shared.count(" ") > 1 else ""))
    # Text after an opening bracket belongs to the item, whatever joints it holds.
    opened = [m for m in joints if m[0] == "[" and "]" not in shared[m.end() :]]
    for joint in opened[:1] or joints[-1:]:
        closing = {"[": "]", " (": ")"}.get(joint[0], "")
        rests = [name[joint.end() :].removesuffix(closing).strip() for name in names]
        if all(name.endswith(closing) for name in names) and all(rests):
            return shared[: joint.start()].strip(), _without_suffix(rests)
    if prefix := _RANK_PREFIX.match(shared[:300]):
        rests = [name[prefix.end() :].strip("_. ") for name in names]
        if all(rests) and not all(map(str.isdigit, rests)):
            return prefix[0].strip("_.- "), rests
    return "", _without_suffix(names)


def share_a_question(headings: Sequence[str]) -> bool:
    """Whether headings that start alike do so by design, and not as "Coca-Cola Zero" does."""
    is_series = all(heading[-1].isdigit() for heading in headings)
    return is_series or split_question(headings)[1] != list(headings)


def _without_suffix(names: Sequence[str]) -> list[str]:
    has_suffix = all(map(_RANK_SUFFIX.search, names))
    return [_RANK_SUFFIX.sub("", name) if has_suffix else name for name in names]


def serial(heading: str) -> tuple[str, int] | None:
    """What the headings of a series such as "V1", "V2" share, and this one's number in it."""
    match = re.fullmatch(r"(.*?)(\d{1,4})(?:st|nd|rd|th)?(\D*)", heading[-300:].casefold())
    return (f"{match[1]}#{match[3]}", int(match[2])) if match else None


def name_items(headings: Sequence[str]) -> bool:
    """Whether the headings can only be items, and are neither a series nor words for places."""
    names = split_question(headings)[1]
    serials = [found for found in map(serial, names) if found]
    # R and pandas tell repeated names apart as X, X.1, X.2. Years and codes of samples are names.
    is_series = len(serials) >= max(2, len(names) - 1) and len({stem for stem, _ in serials}) == 1
    is_series = is_series and min(number for _, number in serials) <= 30
    are_places = sum(name in MAY_BE_A_PLACE for name in names) > len(names) / 2
    return all(names) and not is_series and not are_places


def ends(headings: Sequence[str], best: str, worst: str) -> dict[str, tuple[int, int]]:
    """The columns for a best and its worst, by the rest of their headings.

    >>> ends(["Best yield", "Worst yield", "best_taste"], BEST, WORST)
    {'yield': (0, 1)}
    """
    firsts, lasts = (
        {
            " ".join(rest.split()): j
            for j, name in enumerate(map(plain, headings))
            if (rest := re.sub(rf"\b({end})\b", "", name, count=1)) != name
        }
        for end in (best, worst)
    )
    return {rest: (j, lasts[rest]) for rest, j in firsts.items() if lasts.get(rest, j) != j}
