"""What the name of a column says about it."""

import math
import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from epljax.readers import _cells

_RANKER = (
    r"ranker|judge|rater|respondent|response|voter|assessor|participant|subject|user|person|"
    r"panell?ist|taster|consumer|reviewer|expert|student|ballot|race|event|round|game|contest"
)
_ROLES = {
    "count": r"counts?|freq|frequency|n|votes|voters|ballots|anzahl|häufigkeit|effectif|"
    r"multiplicity|occurrences|(n|num|no|number|#)( of)? ?"
    r"(voters|votes|ballots|people|respondents|responses|judges|rankers|rankings|times)",
    "maybe count": r"weights?|wt|times|total|num|number|nb|cnt|size|qty|quantity|respondents|"
    r"responses|people|judges|repeats|how many|tally|len|(count|number) of id",
    "ranker": rf"({_RANKER}) ?(id|name|no|number)?",
    "item": r"(item|object|option|alternative|candidate|product|sample|choice|entity|driver|"
    r"competitor|player|athlete|variable|stimulus) ?(id|name|label)?",
    "rank": r"rank(s|ing|ed)?|position|pos|place|placing|order|preference|finish(ing position)?|"
    r"rang|platz|posici[oó]n|classement",
    "question": r"(question|task|criterion|attribute|trait) ?(id|name)?",
    "record": r"(.* )?id|id .*|uuid|index|row|no|nr|#|unnamed \d+|name|e ?mail( address)?|"
    r"(.* )?(time|date|timestamp)|(start|end|submit|recorded) ?(date|time)|status|progress|"
    r"finished|duration.*|age|sex|gender|group|comments?|notes?|last ?page|seed|"
    r"(start|user)? ?language",
}
# Above a column of names these have a role. Above a column of ranks they are items.
_WEAK_ROLES = {
    "ranker": r"(data ?set|benchmark|heat|match|farmer|cvr) ?(id|name|no|number)?",
    "item": r"(model|method|system|algorithm|variety|runner|rider|skater|swimmer|horse|team|"
    r"entrant|contestant) ?(id|name|label)?",
}
_ROLE_PATTERNS = {name: re.compile(pattern) for name, pattern in _ROLES.items()}

_PODIUM = {"best": 1, "top": 1, "winner": 1, "favourite": 1, "favorite": 1, "most preferred": 1}
_PODIUM |= {"gold": 1, "silver": 2, "bronze": 3, "runner up": 2, "top choice": 1}
_PODIUM |= {"most": 1, "most liked": 1, "most important": 1}
_BOTTOM = re.compile(
    r"(last|worst|bottom|least|loser)( (place|choice|preferred|favou?rite|liked|important))?"
)
_SERIAL = re.compile(
    rf"(\d{{1,4}})(?:st|nd|rd|th)?|(?<![a-z])({'|'.join(_cells.ORDINALS)})(?![a-z])"
)
_ORDINAL = re.compile(rf"(?<![a-z])(\d(st|nd|rd|th)|{'|'.join(_cells.ORDINALS)})(?![a-z])")
# What survey tools put between the question and the item.
_JOINT = re.compile(r"\[|\s[-–—|>]\s|:\s|\s\(|[?.:]-|\?\s|(?<=\w)/(?=\w)")
_PLAIN = str.maketrans("–—‘’“”", "--''\"\"")
_RANK_PREFIX = re.compile(r"(.*(rank|pref).*|[a-z]{0,3}\d+)[_.-]|rank(ing)?( of| for)? ", re.I)
_RANK_SUFFIX = re.compile(r"[ _.-]+\(?rank(ing)?\)?$", re.I)
_ITEM_WORD = re.compile(r"\b(option|alternative|candidate|product|sample|object|brand|team)\b")
# Names that speak of places without stating one, in English or another language.
_PLACE_WORD = re.compile(
    r"\b(choice|place|position|rank|pick|preference|most|least|best|worst|wahl|platz|rang|choix|"
    r"opci[oó]n|op[cç][aã]o|lugar|puesto|scelta|posto|keuze|plaats|ranked|placed)\b|"
    r"^([ivx]+|one|two|three|four|five|six|seven|eight|nine|ten|high(est)?|mid(dle)?|low(est)?|"
    r"(erst|zweit|dritt|viert|fünft|sechst)e[rs]?|premi[eè]re?|\w+ième|(eerst|tweed|derd|vierd)e|"
    r"(prim(er|eir)?|se[gc][uo]nd|ter(cer|ceir|z)|[cq]uart|quint|se[sx]t)[oa]|"
    r"第.{1,3}|(col|column|var|field) [a-z])$"
)
_COUNT_WORD = re.compile(
    r"\b(count|freq\w*|votes|weight|n|num|number|percent\w*|pct|share|prop\w*)\b|%"
)
_ID = re.compile(r"(.* )?id|id .*|uuid|index|row|no|nr|#|unnamed \d+|name|(cast vote )?record")
_KEY = re.compile(r"(uu)?id|row|record|e ?mail( address)?|(start |end |submit )?(date|timestamp)")
_SUMMARY = re.compile(
    r"((grand|rank|final|overall|official|combined|total|mean|average|avg|median) )?"
    r"(totals?|sum|mean|median|mode|average|avg|overall|consensus|aggregate|majority|sd|results?|"
    r"rank(s|ing)?|place(s|ment)?|placing|pl|pos|position|standing|points|pts|score|draw|"
    r"start|(start(ing)?|running) ?(no|number|order)|bib( no| number)?|number|lane|"
    r"summe|gesamt|mittelwert|ergebnis|platz|rang|moyenne|classement)"
    r"( (of )?(rank(s|ing)?|places?))?"
)
_RANK_WORD = re.compile(
    r"\b(rank(s|ing|ed)?|pos|position|place|placing|finish(ing)?|classification)\b"
)
# A place named anywhere in a heading: "Mayor Choice 2 of 5 (024306)", "2nd Choice District 1".
_CHOICE = re.compile(
    r"(?<![a-z])(?:choice|rank|preference)[ _#]*(\d{1,3})(?= of \d| ?\(| [a-z])|"
    r"(?<![\w])(\d{1,3})(?:st|nd|rd|th) (?:choice|preference)"
)
_BALLOT = re.compile(r"\b(ballot|cvr|cast vote|precinct|choice|preference)", re.I)
_FROM_LAST = re.compile(r"(.*?)(?: to| from)? (last|worst|least)( \w+)?")
_BEST, _WORST = r"best|most|pos|positive|winner", r"worst|least|neg|negative|loser"
_FREE_TEXT = re.compile(r"(^|[\W_])(text|comments?|please specify)\W*$", re.I)


def role(name: str) -> str | None:
    """Which key of `_ROLES` the name suggests. Only the cells can confirm it."""
    plain = words(name)
    return next((key for key, regex in _ROLE_PATTERNS.items() if regex.fullmatch(plain)), None)


def weak_role(name: str) -> str | None:
    return next((key for key, x in _WEAK_ROLES.items() if re.fullmatch(x, words(name))), None)


def words(name: str) -> str:
    return re.sub(r"[\s_.:-]+", " ", name.casefold()).strip()[:100]


def is_id(name: str) -> bool:
    return bool(_ID.fullmatch(words(name)))


def is_key(name: str) -> bool:
    """Whether the name is that of a response's own ID or date, and so not of a list of items."""
    return bool(_KEY.fullmatch(words(name)))


def is_summary(name: str) -> bool:
    """Whether the name is that of a result or a running order, which no ranker gave."""
    return bool(_SUMMARY.fullmatch(words(name)))


def is_running_order(name: str) -> bool:
    """Whether a summary's name is that of an order of starting, which follows no result."""
    return bool(re.match(r"start|running|draw|bib|number|lane|sd", words(name)))


def hints_at_rank(name: str) -> bool:
    """Whether a name such as "positionOrder" or "final_rank" holds a word for a rank."""
    return bool(_RANK_WORD.search(words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def hints_at_ballot(name: str) -> bool:
    return bool(_BALLOT.search(words(name)))


def ends(
    names: Sequence[str], best: str = _BEST, worst: str = _WORST
) -> dict[str, tuple[int, ...]]:
    """The index of each name for the best, with that of its worst, by the rest of the names.

    >>> ends(["Best yield", "Worst yield", "winner_id"])
    {'yield': (0, 1), 'id': (2,)}
    """
    firsts, lasts = (
        {
            " ".join(rest.split()): j
            for j, name in enumerate(map(words, names))
            if (rest := re.sub(rf"\b({end})\b", "", name, count=1)) != name
        }
        for end in (best, worst)
    )
    return {key: (j, lasts[key]) if key in lasts else (j,) for key, j in firsts.items()}


def hints_at_count(name: str) -> bool:
    return bool(_COUNT_WORD.search(words(name)))


def says_count(name: str) -> bool:
    """Whether the name can hardly be anything else, as "N" and "votes" can."""
    return role(name) == "count" and name.casefold().startswith(("count", "freq"))


def is_display_order(name: str) -> bool:
    """Whether the column records how a survey shuffled its options, which looks like a ranking."""
    return bool(re.search(r" [-–] Display Order( [-–] |$)|_DO(_\w+)?$", name))


def stem(name: str) -> str:
    """Roughly, the question that one name starts with. Blank if it seems to have none."""
    joint = _JOINT.search(name) or re.search(r"(?<=\d)[_.](?=\d+$)", name)
    return name[: joint.start()].casefold() if joint else ""


def is_free_text(name: str) -> bool:
    """Whether the column is the box that goes with an item such as "Other"."""
    return bool(_FREE_TEXT.search(name[-30:]))


def split_question(names: Sequence[str]) -> tuple[str, list[str]]:
    """The question that all the names start with, and the rest of each.

    >>> split_question(["Rank these [Tea]", "Rank these [Tonic]"])
    ('Rank these', ['Tea', 'Tonic'])
    >>> split_question(["Coca-Cola", "Coca-Cola Zero"])
    ('', ['Coca-Cola', 'Coca-Cola Zero'])
    """
    letters = zip(*(name.translate(_PLAIN) for name in names), strict=False)
    shared = "".join(
        same[0] for same in takewhile(lambda c: len({*map(str.lower, c)}) == 1, letters)
    )
    joints = list(_JOINT.finditer(shared))
    # Text after an opening bracket belongs to the item, whatever joints it holds.
    opened = [m for m in joints if m[0] == "[" and "]" not in shared[m.end() :]]
    joint = opened[0] if opened else joints[-1] if joints else None
    if joint:
        closing = {"[": "]", " (": ")"}.get(joint[0], "")
        rests = [name[joint.end() :] for name in names]
        if all(rest.endswith(closing) for rest in rests):
            rests = [rest.removesuffix(closing).strip() for rest in rests]
            if all(rest.endswith(" - Rank") for rest in rests):
                rests = [rest.removesuffix(" - Rank") for rest in rests]
            if all(rests):
                return shared[: joint.start()].strip(), rests
    prefix = _RANK_PREFIX.match(shared[:300])
    rests = [name[prefix.end() :].strip("_. ") if prefix else name for name in names]
    if prefix and all(rests) and not all(map(str.isdigit, rests)):
        return prefix[0].strip("_.- "), rests
    if all(_RANK_SUFFIX.search(name) for name in names):
        return "", [_RANK_SUFFIX.sub("", name) for name in names]
    return "", list(names)


def position(name: str) -> float | None:
    """The position that a name such as "2nd choice" states; infinite for "last"."""
    plain = re.sub(r"[\s_-]+", " ", name.casefold())
    if _BOTTOM.fullmatch(plain):
        return math.inf
    value = _PODIUM.get(plain) or (math.nan if _cells.is_number(name) else _cells.rank(name))
    return None if math.isnan(value) else value


def places(names: Sequence[str]) -> np.ndarray | None:
    """The places that names state, with −1 the last, if they do not simply run from the first.

    >>> places(["Best", "2nd worst", "Worst"]).tolist()
    [1, -2, -1]
    """
    stated = []
    for name in split_question(names)[1]:
        counted = _FROM_LAST.fullmatch(words(name))
        value = position(counted[1] if counted else re.sub(r"(?<=\w) best$", "", words(name)))
        if value is None:
            return None
        stated.append(-1 if value == math.inf else -int(value) if counted else int(value))
    in_order = sorted(set(stated), key=lambda place: (place < 0, place)) == stated
    plain = stated == list(range(1, len(names) + 1))
    return np.array(stated) if in_order and stated[0] == 1 and not plain else None


def serial(name: str) -> tuple[str, float] | None:
    """A key that the columns of one numbered series share, and this column's number in it.

    >>> serial("Q1_3"), serial("Your second pick?"), serial("Drinks [1st]")
    (('q1_#', 3), ('your # pick?', 2), ('drinks', 1.0))
    """
    name = name.casefold()
    for joint in (None, *_JOINT.finditer(name)):
        stated = position(name[joint.end() :].removesuffix("]") if joint else name)
        if stated is not None:
            return name[: joint.start()].strip() if joint else "", stated
    if choice := _CHOICE.search(name):
        rest = re.sub(r" ?\([^()]*\)$", "", name[choice.end() :])
        return f"{name[: choice.start()]}#{rest}", int(choice[1] or choice[2])
    matches = list(_SERIAL.finditer(name))
    if not matches:
        return None
    last = matches[-1]
    value = int(last[1]) if last[1] else _cells.ORDINALS[last[2]]
    return f"{name[: last.start()]}#{name[last.end() :]}", value


def series(names: Sequence[str]) -> list[int] | None:
    """If the names number their columns without a break, the columns in that order."""
    serials = [found for found in map(serial, names) if found]
    if len(serials) < len(names) or len({key for key, _ in serials}) != 1:
        return None
    order = sorted(range(len(names)), key=lambda j: serials[j][1])
    numbers = [serials[j][1] for j in order]
    if numbers[-1] == math.inf and len(names) > 2:  # "First" and "Last" alone are a person's names.
        numbers[-1] = len(names)
    return order if numbers in (list(range(len(names))), list(range(1, len(names) + 1))) else None


def are_positions(names: Sequence[str]) -> bool:
    """Whether the names leave no doubt that each column is a position.

    "Choice 1" may be the first option on offer, and "rank_1" the rank of item 1.
    """
    rests = split_question(names)[1]
    stated = all(position(rest) is not None for rest in rests)
    doubtful = all(re.fullmatch(r"(choice[ _.]*|rank[_.]|#|no\.? ?)\d+", r, re.I) for r in rests)
    return stated and not doubtful and series(names) is not None


def are_items(names: Sequence[str]) -> bool:
    """Whether the names leave no doubt that each column is an item."""
    rests = split_question(names)[1]
    # R and pandas tell repeated names apart as X, X.1, X.2.
    if not all(rests) or len({rest.removesuffix(f".{j}") for j, rest in enumerate(rests)}) == 1:
        return False
    placed = [position(rest) is not None or _PLACE_WORD.search(words(rest)) for rest in rests]
    if sum(map(bool, placed)) > len(rests) / 2:
        return False
    serials = [serial(rest) for rest in rests]
    keys = {found[0] if found else None for found in serials}
    key = keys.pop()
    if keys or key is None:
        return True
    if all(_ORDINAL.search(rest.casefold()) for rest in rests):  # "2nd candidate" is a place.
        return False
    # A bare series says nothing, even with a break in it, but years and sample codes are names.
    lowest = min(found[1] for found in serials if found)
    coded = lowest > 30 or re.fullmatch(r"00\d+", rests[0])
    return bool(coded or _ITEM_WORD.search(words(key)))
