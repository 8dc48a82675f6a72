"""Ways to see a study's data and to give it rows, with no fit and no private name."""

import json
import tempfile
from dataclasses import replace

import numpy as np

import epljax
from epljax import study


class Enough(BaseException):
    """Stops a study as Ctrl-C does, before it draws its pictures."""


def stop(*_):
    raise Enough


def data_sets(design, method=lambda data: data):
    """The truth and the result behind each row of the table. By default that is the data."""
    seen = []
    scores = {"turn": lambda result, truth: seen.append((truth, result)) or len(seen) - 1}
    with tempfile.TemporaryDirectory() as folder:
        table = study.run(replace(design, methods={"seen": method}), folder, scores=scores).table
    return [seen[int(turn)] for turn in table["turn"]]


def with_rows(folder, keys, rows):
    """The results of a folder that is written here, as the manual describes it."""
    header = {"format": 4, "created_by": "epljax 0", "study": keys, "scores": []}
    (folder / "study.json").write_text(json.dumps(header))
    shared = {"K": keys["K"], "n": keys["n"], "prior": "flat", "status": "converged"}
    (folder / "rows.jsonl").write_text("".join(json.dumps(shared | row) + "\n" for row in rows))
    return study.load(folder)


def first_worth(fit, truth):
    return fit.worth[..., 0].mean() - truth.worth[0]


def lines(folder):
    return (folder / "rows.jsonl").read_bytes().splitlines()


def header(folder):
    return json.loads((folder / "study.json").read_text())


# The fixtures of formats 3 and 4 hold the fingerprints of these three, so leave them as they are.


def noisy(rng, cell):
    utility = np.arange(cell["K"]) + cell["noise"] * rng.normal(size=(cell["n"], cell["K"]))
    return epljax.Rankings.from_orderings(np.argsort(-utility)), {"best": cell["K"] - 1}


def borda(data):
    return data.ranks.mean(axis=0)


def lead(result, truth):
    standing = -result.worth.mean(axis=(0, 1)) if hasattr(result, "worth") else result
    return {"hit": standing.argmin() == truth["best"], "size": standing[truth["best"]]}
