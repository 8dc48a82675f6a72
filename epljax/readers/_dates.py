"""Columns of dates, in the ways that people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = (
    r"(?:(?:T|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r" ?(?P<half>[ap]m)?(?:Z| ?UTC|\+00:?00)?)?"
)
_YEAR, _DAY, _MONTH = r"(?P<year>\d{4})", r"(?P<day>\d\d?)", r"(?P<month>\d\d?)"
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
# Only the two with slashes can fit one date. With points, the day always comes first.
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        f"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
        f"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}",
        f"{_MONTH}[-/]{_DAY}[-/]{_YEAR}",
        f"{_DAY}[- ]{_NAME}[- ]{_YEAR}",
        f"{_NAME} {_DAY},? {_YEAR}",
    )
]


def read_dates(words: Sequence[str]) -> list[np.ndarray]:
    """Each different way in which all the words are dates: none, one, or two if it is in doubt.

    >>> [str(dates[0]) for dates in read_dates(["3/4/2021 1:05 PM", "13/4/2021"])]
    ['2021-04-03T13:05:00']
    >>> len(read_dates(["3/4/2021"])), len(read_dates(["3 April 2021", "soon"]))
    (2, 0)
    """
    if all(map(_ISO.fullmatch, words)):  # NumPy reads these by itself, and far sooner.
        spellings = [list(words)]
    else:
        fitting = (form for form in _FORMS if all(map(form.fullmatch, words)))
        spellings = [[form.sub(_as_iso, word) for word in words] for form in fitting]
    found: list[np.ndarray] = []
    for spelt in spellings:
        try:
            dates = np.array(spelt, "datetime64[s]")
        except ValueError:  # Such as a 13th month.
            continue
        if not any(np.array_equal(dates, other) for other in found):
            found.append(dates)
    return found


def _as_iso(date: re.Match[str]) -> str:
    month, hour = date["month"].casefold(), int(date["hour"] or 0)
    number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
    if date["half"]:
        hour = hour % 12 + (12 if date["half"].casefold() == "pm" else 0)
    time = f"{hour:02}:{date['minute'] or '00'}:{date['second'] or '00'}"
    return f"{date['year']}-{number:02}-{int(date['day']):02}T{time}"
