"""Fit one data set."""

from epljax.api._result import Fit
from epljax.api._running import carried_out
from epljax.common._files import PathLike
from epljax.data._rankings import Rankings
from epljax.fitting._samplers import Sampler
from epljax.fitting._settings import checked_settings
from epljax.models.plain._plan import asked
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Device, Place


def fit(
    data: Rankings,
    prior: Prior | None = None,
    model: str = "extended",
    sampler: Sampler | None = None,
    *,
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

    Ctrl-C returns the draws made so far. A fit that has not converged comes with a warning.

    Args:
        data: The rankings.
        prior: By default, flat in the worths and the choice order.
        model: "extended", "standard" or "reverse".
        sampler: By default `TunedSampler()`, which needs no tuning.
        min_ess: Sample until the effective sample size reaches this; 2,000 by default.
        draws: Instead, make this many draws in each chain.
        chains: The number of independent chains; by default 4 or more, as suits the run.
        max_iterations: The cap on each chain's iterations after warm-up, counted anew if the run
            restarts. By default, a fixed amount of work for each effective draw.
        seed: The same seed gives the same draws on one machine and release, on any cores.
        device: "cpu", "gpu", "gpu:1", or JAX devices. By default, all of JAX's default kind.
            Predictions and checks run there too.
        threads: The most CPU cores to work on. By default, all that the process may use.
        checkpoint: A file that holds the run as it goes. If it exists, the run resumes from it.
        progress: Whether to show a progress bar; by default, only on a terminal.
    """
    settings = checked_settings(model, sampler, min_ess, draws, chains, max_iterations, seed)
    plan, cautions = asked(data, prior, settings)
    place = Place(device, threads)
    return Fit(carried_out(plan, place, progress, cautions, checkpoint), place)
