"""Studies: a generator and methods in Python, mixtures, and the evidence"""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

import epljax
from benchmarks.common import Options, Row, figure, timed
from benchmarks.processes import in_fresh_process, peak_gigabytes
from epljax import study

COLUMNS = ("Work", "Measured", "Target")
_MOST_LOSS, _MOST_GROWTH, _LEAST_GAIN = 0.15, 0.1, 3
_REPLICATES, _MIXTURES, _EVIDENCES = 1_000, 50, 200
_TURNS = 3


def _generate(rng: np.random.Generator, cell: Mapping) -> tuple[epljax.Rankings, int]:
    """Thurstone's rankings, and the item that is truly best.

    It uses the plain constructor. `from_orderings` would add its own time to the study's alone.
    """
    mean = rng.normal(size=cell["K"])
    utility = mean + rng.normal(size=(cell["n"], cell["K"]))
    counts, items = np.ones(cell["n"], int), tuple(map(str, range(cell["K"])))
    return epljax.Rankings(np.argsort(-utility), counts, items), int(mean.argmax())


def _borda(data: epljax.Rankings) -> np.ndarray:
    return data.ranks.mean(axis=0)


def _hit(result: epljax.Fit | np.ndarray, best: int) -> bool:
    if isinstance(result, np.ndarray):
        return result.argmin() == best
    return result.worth.mean(axis=(0, 1)).argmax() == best


def _in_python(replicates: int, seed: int) -> study.Study:
    methods = {"extended": study.Method(), "borda": _borda}
    return study.Study(
        K=5, n=20, replicates=replicates, generate=_generate, methods=methods, seed=seed
    )


def _data_sets(design: study.Study) -> list[epljax.Rankings]:
    with tempfile.TemporaryDirectory() as folder:
        results = study.run(replace(design, methods={"none": id}), folder)
    return [results.data(number + 1) for number in range(design.replicates)]


def _run(design: study.Study, device: str | None, **scores: Callable) -> bool:
    """Run a study in a new folder, and say whether every fit converged."""
    with tempfile.TemporaryDirectory() as folder:
        return study.run(design, folder, scores=scores, device=device).converged


def _warm_pair(first: Callable[[], bool], second: Callable[[], bool]) -> tuple[float, float, bool]:
    """The median seconds of two pieces of work, in turns, warm; and whether both converged."""
    runs = np.array([[timed(work) for work in (first, second)] for _ in range(1 + _TURNS)])
    first_seconds, second_seconds = np.median(runs[1:, :, 0], axis=0)
    return float(first_seconds), float(second_seconds), bool(runs[..., 1].all())


def _beside_fit_many(count: int, seed: int, device: str | None) -> tuple[float, float, bool]:
    design = _in_python(count, seed)
    datasets = _data_sets(design)
    return _warm_pair(
        lambda: _run(design, device, hit=_hit),
        lambda: all(fit.converged for fit in epljax.fit_many(datasets, seed=seed, device=device)),
    )


def _beside_a_loop(count: int, seed: int, device: str | None) -> tuple[float, float, bool]:
    camps = [
        study.Truth([0, 1, 2, 3, 4], np.log([16, 8, 4, 2, 1])),
        study.Truth([0, 4, 1, 3, 2], np.log([1, 8, 2, 4, 16])),
    ]
    truth, methods = study.MixtureTruth([0.6, 0.4], camps), {"two": study.Method(groups=2)}
    design = study.Study(K=5, n=200, replicates=count, truth=truth, methods=methods, seed=seed)
    datasets = _data_sets(design)

    def loop() -> bool:
        options = {"min_ess": design.min_ess, "seed": seed, "device": device}
        fits = [epljax.fit_mixture(data, groups=2, **options) for data in datasets]
        return all(fit.converged for fit in fits)

    return _warm_pair(lambda: _run(design, device), loop)


def _with_evidence(count: int, seed: int, device: str | None) -> tuple[float, float, bool]:
    design = study.Study(K=5, n=20, replicates=count, seed=seed)
    return _warm_pair(
        lambda: _run(replace(design, scores=["evidence"]), device), lambda: _run(design, device)
    )


def _peak(count: int, device: str | None) -> float:
    _run(_in_python(count, 0), device, hit=_hit)
    return peak_gigabytes()


def _compare(measure: Callable, count: int, options: Options) -> tuple[float, float, bool]:
    """The seconds of each piece of work, and whether any fit failed to converge."""
    first, second, converged = in_fresh_process(measure, count, 0, options.device)
    return first, second, not converged


def rows(options: Options) -> Iterator[Row]:
    own, many, wrong = _compare(_beside_fit_many, _REPLICATES, options)
    loss = 1 - many / own
    work = f"{_REPLICATES:,} replicates with K = 5 and n = 20, beside `fit_many`, warm"
    measured = f"{figure(own)} s against {figure(many)} s: {loss:.0%} fewer fits a second"
    yield Row((work, measured, f"{_MOST_LOSS:.0%}"), loss < _MOST_LOSS, wrong)

    counts = _REPLICATES, 10 * _REPLICATES
    small, large = (in_fresh_process(_peak, count, options.device) for count in counts)
    work = f"Its peak memory with {counts[0]:,} and {counts[1]:,} replicates"
    met = large <= (1 + _MOST_GROWTH) * small
    yield Row((work, f"{small:.2f} GB, {large:.2f} GB", f"within {_MOST_GROWTH:.0%}"), met)

    own, loop, wrong = _compare(_beside_a_loop, _MIXTURES, options)
    work = f"{_MIXTURES} mixtures of two groups with K = 5 and n = 200, beside a loop, warm"
    measured = f"{figure(own)} s against {figure(loop)} s: {loop / own:.1f}×"
    yield Row((work, measured, f"{_LEAST_GAIN}×"), loop >= _LEAST_GAIN * own, wrong)

    both, fits, wrong = _compare(_with_evidence, _EVIDENCES, options)
    work = f"The evidence of {_EVIDENCES} sets with K = 5 and n = 20, warm"
    measured = f"{figure(both - fits)} s: {(both - fits) / fits:.1f}× their fits"
    yield Row((work, measured, ""), None, wrong)
