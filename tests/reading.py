"""Helpers for the tests of reading: rankings as text, and a user who follows the advice."""

import ast
import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

import epljax

_ARGUMENT = r'\w+=(?:"[^"]*"|\[.*\]|\{.*\}|\w+)'


def to_csv(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def in_words(data):
    """Each row as "A > B = C > (2 unranked)"."""
    rows = []
    for ranks, present in zip(data.ranks, data.present, strict=True):
        runs, reached = [], 0
        for rank in [*np.unique(ranks[ranks >= 0]), present.sum()]:
            runs += [f"({rank - reached} unranked)"] * int(rank > reached)
            tied = [data.items[k] for k in np.flatnonzero(ranks == rank)]
            runs += [" = ".join(tied)] * bool(tied)
            reached = rank + len(tied)
        rows.append(" > ".join(runs))
    return rows


def tally(data):
    """Each ranking's count, as "A > B = C", with the unranked items as a last tie."""
    counts = Counter()
    for ranks, present, count in zip(data.ranks, data.present, data.counts, strict=True):
        places = np.where(ranks < 0, data.n_items, ranks)
        groups = (np.flatnonzero(present & (places == x)) for x in np.unique(places[present]))
        ties = (" = ".join(sorted(data.items[k] for k in group)) for group in groups)
        counts[" > ".join(ties)] += int(count)
    return dict(counts)


def answers(error):
    """The calls that a refusal offers, or else the single arguments that a question names."""
    texts = re.findall(r"(?m), pass\n  (.*)$", str(error))
    if "State the roles" not in str(error):
        texts = re.findall(_ARGUMENT, str(error))
    calls = (ast.parse(f"read({text})", mode="eval").body for text in texts)
    return [{x.arg: ast.literal_eval(x.value) for x in call.keywords} for call in calls]


def follow(source, options, depth=4):
    """Yield the options at the end of each chain of answers, and its rankings or last refusal."""
    try:
        yield options, epljax.read(source, **options)
    except epljax.InputError as error:
        further = [options | call for call in answers(error) if options | call != options]
        if not further or not depth:
            yield options, error
        for each in further if depth else ():
            yield from follow(source, each, depth - 1)


def has_ids(data, ids):
    """Whether a table of covariates, in another order, is joined to the rows by these IDs."""
    table = pd.DataFrame({"place": range(len(ids))}, index=ids)[::-1]
    joined = data.with_covariates(rankings=table).covariates["place"]
    return joined.groupby("row").first().tolist() == list(range(len(ids)))
