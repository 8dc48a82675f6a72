"""Beside the peers"""

from collections.abc import Iterator

import numpy as np

import epljax
from benchmarks import cases, commands, rivals
from benchmarks.cases import Case, Draws, Timing
from benchmarks.common import Options, Row, figure, timed
from benchmarks.rivals import Rate

COLUMNS = ("Work", "epljax", "Peer", "Ratio", "Target")
# The tuning that the authors publish for F1.
PAPER_SAMPLER = epljax.PaperSampler(
    temperatures=1 / np.array([1, 0.75, 0.55, 0.4, 0.25]),
    worth_step=(1.2, 1.4, 1.6, 1.8, 2.1),
    repeats=2,
    burn_in=4_000,
    thin=16,
)
_PAPER_DRAWS = 2_500


def _c_program(name: str, case: Case, options: Options) -> Rate | None:
    return rivals.c_program(options.peers[name], case) if name in options.peers else None


def _row(work: str, ours: str, theirs: str, ratio: float, target: int, wrong: bool) -> Row:
    if np.isnan(ratio):
        return Row((work, ours, "absent", "", f"{target:,}×"), None, wrong)
    cells = work, ours, theirs, f"{figure(ratio, 2)}×", f"{target:,}×"
    return Row(cells, bool(ratio >= target), wrong)


def _ess_row(work: str, ours: Timing, peer: Rate | None, target: int) -> Row:
    peer = peer or Rate(np.nan, 1, True)
    theirs = f"{figure(peer.ess_rate)} ESS/s (ESS {figure(peer.ess, 2)})"
    theirs += ", outside the check" * (not peer.right)
    own = f"{figure(ours.seconds, 2)} s, {figure(ours.ess_rate)} ESS/s"
    return _row(work, own, theirs, ours.ess_rate / peer.ess_rate, target, ours.wrong)


def _paper_row(case: Case, peer: Rate | None, options: Options) -> Row:
    """Iterations of a whole ladder in a second, summed over four chains."""
    given = {"sampler": PAPER_SAMPLER, "draws": _PAPER_DRAWS, "chains": 4}
    case = case._replace(min_ess=1, arguments=case.arguments | given)
    case._replace(arguments=case.arguments | {"draws": 4}).fit(0, options.device)
    runs = [timed(case.fit, seed, options.device) for seed in range(options.seeds)]
    iterations = 4 * (PAPER_SAMPLER.burn_in + runs[0][1].diagnostics.iterations)
    rate = iterations / np.median([seconds for seconds, _ in runs])
    pooled = Draws(*map(np.concatenate, zip(*(Draws.of(fit) for _, fit in runs), strict=True)))
    theirs = peer.iterations / peer.seconds if peer else np.nan
    cells = (f"{figure(value)} iterations/s" for value in (rate, theirs))
    work = "F1, `PaperSampler` at the authors' settings"
    return _row(work, *cells, rate / theirs, 5, not case.is_right(pooled))


def rows(options: Options) -> Iterator[Row]:
    def warm(case: Case) -> Timing:
        return cases.warm([case] * options.seeds, options.device)

    case = cases.f1()
    peer = _c_program("f1", case, options)
    yield _ess_row("F1, q = (1, …, 20), to ESS 10,000, warm", warm(case), peer, 400)
    seconds, _, wrong = commands.cold_f1(options.seeds, options.device)
    theirs = case.min_ess / peer.ess_rate if peer else np.nan
    cells = (f"{figure(value)} s" for value in (seconds, theirs))
    yield _row("The same, cold", *cells, theirs / seconds, 100, wrong)
    yield _paper_row(case, peer, options)

    case = cases.song()
    peer = _c_program("song", case, options)
    yield _ess_row("Song, to ESS 10,000, warm", warm(case), peer, 150)

    case = cases.k20()
    peer = _c_program("k20", case, options)
    yield _ess_row("Synthetic K = 20, n = 500, to ESS 2,000, warm", warm(case), peer, 1_000)

    case = cases.f1_standard()
    peer, ours = _c_program("standard", case, options), warm(case)
    yield _ess_row("F1, standard model, to ESS 100,000, warm; C Gibbs", ours, peer, 10)
    peer = rivals.nuts(options.seeds)
    yield _ess_row("The same; NumPyro's NUTS", ours, peer, 10)
