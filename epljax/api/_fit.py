"""Fit one data set."""

from epljax.api._result import Fit
from epljax.api._running import carried_out
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import checked_settings
from epljax.models._plans import asked
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place


def fit(
    data: Rankings,
    prior: Prior | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
    ties: str | None = None,
    min_ess: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    max_iterations: int | None = None,
    seed: int = 0,
    device: Device = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior of the Extended Plackett-Luce model.

    A ranker fills the ranks in a *choice order*. At each stage, one of the items left is picked
    with probability proportional to its *worth*. The fit learns the order and the worths, and needs
    no tuning. Print it to read the results.

    A fit that has not converged comes with a `ConvergenceWarning`. Ctrl-C returns the draws made
    so far.

    Args:
        data: The rankings, from `epljax.read` or `Rankings.from_orderings`.
        prior: The default is flat in the worths and in the choice order.
        model: "extended" learns the choice order. "standard" fixes it as best first, which is the
            usual Plackett-Luce model, and "reverse" as worst first.
        sampler: The default is `TunedSampler()`. `PaperSampler()` is the paper's algorithm.
        ties: What a tied pair means. By default, where the rankings are pairs and hold ties, it is
            an "outcome" with a chance of its own, by Davidson's model. "unreported" takes it for
            an order that was not reported, as a tie in a longer ranking always is.
        min_ess: Sample until the draws are worth this many independent ones. The default is 2,000,
            which gives a probability to about ±0.01. The fit keeps about twice as many draws.
        draws: Instead of that, keep this many draws from each chain, whatever they are worth.
        chains: The number of independent chains. The default is at least 4, and grows with
            `min_ess`.
        max_iterations: Give up after this many iterations of each chain, not counting warm-up. The
            default is a fixed amount of work for each effective draw. A fit that changes to
            stronger moves starts the count again.
        seed: The same seed gives the same draws on one machine and release, on any number of cores.
        device: "cpu", "gpu", "gpu:1" or JAX devices. The default is JAX's. Predictions and checks
            run there too.
        threads: The most CPU cores to work on. The default is all that the process may use.
        checkpoint: A file that holds the run as it goes. If it exists, the run resumes from it.
        progress: By default, a terminal or a notebook gets a progress bar, and a log file gets a
            line now and then in a long run. True always shows the bar, and False shows nothing.

    >>> import epljax
    >>> data = epljax.simulate([8, 4, 2, 1, 0.5], [0, 4, 1, 3, 2], n=20, seed=1)
    >>> result = fit(data)
    >>> result.converged, result.predictive.standing().index[0]
    (True, '1')
    """
    settings = checked_settings(model, sampler, min_ess, draws, chains, max_iterations, seed, ties)
    plan, cautions = asked(data, prior, settings)
    place = Place(device, threads)
    return Fit(carried_out(plan, place, progress, cautions, checkpoint), place)
