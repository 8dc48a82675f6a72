"""The periods of a backtest, each of which is forecast from all that came before it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from epljax.common._checks import numbers
from epljax.common._errors import Argument, InputError
from epljax.common._text import in_words, quote
from epljax.data._covariates import Column
from epljax.data._rankings import Rankings
from epljax.models.regression._expressions import as_date, label_of

_SPANS: dict[str, dict] = {
    "year": {"years": 1},
    "quarter": {"months": 3},
    "month": {"months": 1},
    "week": {"weeks": 1},
    "day": {"days": 1},
}
PAST, UNUSED = -1, -2


class Periods(NamedTuple):
    """Only those that hold some ranking."""

    of_row: Int[np.ndarray, " row"]  # from 0; or PAST, or UNUSED after the end
    starts: list[str]


def _times(data: Rankings, by: str | None) -> np.ndarray:
    """Each row's number or date."""
    if by is None:
        return np.arange(1, len(data.counts) + 1)
    values, levels = data._covariate(by)
    row = data._fields.entries()[0]
    if levels is not None:
        texts = pd.Series(levels[np.unique(values)].tolist())
        unread = pd.to_numeric(texts, "coerce").isna()
        unread &= pd.to_datetime(texts, "coerce", format="mixed", utc=True).isna()
        cause = f"{quote(texts[unread].iloc[0])} is neither" if unread.any() else "it is text"
        raise InputError(
            *(Argument("by"), f" must name numbers or dates, and in {quote(by)}, {cause}. Write "),
            *(
                "each date as 2021-04-13. To take the rows in order, leave out ",
                Argument("by"),
                ".",
            ),
        )
    first = np.searchsorted(row, np.arange(len(data.counts)))
    if (values != values[first][row]).any():
        raise InputError(f"{quote(by)} differs within a ranking, so it cannot say when that was.")
    return values[first]


def _moment(value: Any, name: str, times: np.ndarray) -> Any:
    if times.dtype.kind == "M":
        return as_date(value, Argument(name))
    if (number := numbers(value, name)).ndim:
        raise InputError(Argument(name), " must be one number.")
    return number[()]


def _edges(times: np.ndarray, start: Any, every: Any) -> np.ndarray:
    """The beginnings of periods, from `start` up to the last of the times."""
    if times.dtype.kind == "M":
        if (every := every or "year") not in list(_SPANS):
            spans = in_words(list(map(quote, _SPANS)), ", ")
            raise InputError("For dates, ", Argument("every"), f" must be one of {spans}.")
        span, edges = pd.DateOffset(**_SPANS[every]), [start]
        while (edge := (pd.Timestamp(start) + len(edges) * span).to_datetime64()) <= times.max():
            edges.append(edge)
        return np.array(edges, times.dtype)
    if every is None:
        return np.unique(times[times >= start])
    if (width := _moment(every, "every", times)) <= 0:
        raise InputError(Argument("every"), " must be more than 0.")
    # Rounding keeps a time such as 0.3 in the period that it begins.
    place = np.floor(np.round((times[times >= start] - start) / width, 9))
    return np.minimum(start + np.unique(place) * width, _firsts(times[times >= start], place))


def _firsts(times: np.ndarray, place: np.ndarray) -> np.ndarray:
    return pd.Series(times).groupby(place).min().to_numpy()


def periods_of(data: Rankings, by: str | None, start: Any, end: Any, every: Any) -> Periods:
    """The periods to forecast, and each row's period. The arguments are those of `backtest`."""
    times = _times(data, by)
    is_used = data.counts * data.weights > 0
    if end is not None:
        last = _moment(end, "end", times)
        is_used &= (times.astype("datetime64[D]") if times.dtype.kind == "M" else times) <= last
    used = np.sort(times[is_used])
    if start is not None:
        start = _moment(start, "start", times)
    elif used.size:
        later = used[used > used[0]]
        start = max(used[len(used) // 2], later[0]) if later.size else used[0]
    if not used.size or not used[0] < start <= used[-1]:
        ends = Column(np.array([times.min(), times.max()]))
        raise InputError(
            *(
                "A backtest needs rankings before ",
                Argument("start"),
                ", and others from there to ",
            ),
            *(Argument("end"), f". These run from {label_of(ends, 0)} to {label_of(ends, 1)}."),
        )
    edges = _edges(used, start, every)
    place = np.where(is_used, np.searchsorted(edges, times, "right") - 1, UNUSED)
    held = np.unique(place[place >= 0])
    of_row = np.where(place < 0, place, np.searchsorted(held, place))
    return Periods(of_row, [label_of(Column(edges), each) for each in held])
