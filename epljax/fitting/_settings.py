"""How a fit is to be run, checked before anything is compiled."""

from dataclasses import dataclass, replace

from epljax.common._checks import whole_number
from epljax.common._errors import Argument, InputError
from epljax.fitting._samplers import PaperSampler, Sampler, TunedSampler

# R-hat needs several chains, and with a ladder each is dear.
LEAST_CHAINS = 4
# The least ESS at which a fit with a set number of draws counts as converged.
LEAST_TRUSTED_ESS = 400
# A single fit gives a probability to ±0.01 by default, and each of a batch to ±0.025.
DEFAULT_ESS, DEFAULT_ESS_IN_A_BATCH = 2_000, 400
# What a tied pair means: an outcome, by Davidson's model, or an order that was not reported.
OUTCOME, UNREPORTED = "outcome", "unreported"
_LEAST_DRAWS = 4  # two in each half of a chain, for R-hat
# About 6 GB, as a worth and a rank each.
_MOST_STORED_VALUES = 10**9


@dataclass(frozen=True)
class Settings:
    model: str
    sampler: Sampler
    min_ess: int
    draws: int | None
    chains: int | None
    max_iterations: int | None
    seed: int
    dataset: int = 0  # the index in a batch, which with the seed fixes the random stream
    groups: int | None = None  # only a mixture has them
    ties: str | None = UNREPORTED  # None leaves it to the data, and is settled by the plan


def stopping_rule(min_ess: object, draws: int | None, default_ess: int) -> tuple[int, int | None]:
    if draws is not None:
        draws = whole_number(draws, "draws", least=_LEAST_DRAWS)
    if min_ess is None:
        min_ess = default_ess if draws is None else LEAST_TRUSTED_ESS
    return whole_number(min_ess, "min_ess", least=1), draws


def iteration_limit(max_iterations: object, draws: int | None, thin: int | None) -> int | None:
    if max_iterations is None:
        return None
    if draws is not None:
        raise InputError(
            Argument("draws"),
            " fixes the length of the run, so leave out ",
            Argument("max_iterations"),
            ".",
        )
    return whole_number(max_iterations, "max_iterations", least=_LEAST_DRAWS * (thin or 1))


def checked_settings(
    model: str,
    sampler: object,
    min_ess: object,
    draws: int | None,
    chains: object,
    max_iterations: object,
    seed: object,
    ties: str | None = UNREPORTED,
    *,
    default_ess: int = DEFAULT_ESS,
) -> Settings:
    """The settings of a run from a fit's arguments, each checked, with the defaults filled in."""
    sampler = TunedSampler() if sampler is None else sampler
    if not isinstance(sampler, TunedSampler | PaperSampler):
        raise InputError(
            f"sampler must be None, a TunedSampler() or a PaperSampler(); got {sampler!r}."
        )
    if not isinstance(ties, str | None) or ties not in (None, OUTCOME, UNREPORTED):
        raise InputError(Argument("ties"), f' must be "{OUTCOME}" or "{UNREPORTED}"; got {ties!r}.')
    min_ess, draws = stopping_rule(min_ess, draws, default_ess)
    return Settings(
        model,
        sampler,
        min_ess,
        draws,
        None if chains is None else whole_number(chains, "chains", least=1, most=4096),
        iteration_limit(max_iterations, draws, getattr(sampler, "thin", None)),
        whole_number(seed, "seed", least=0, most=2**63 - 1),
        ties=ties,
    )


def require_tuned(settings: Settings, what: str, *, may_temper: bool = True) -> None:
    """Refuse a sampler that only the plain model has."""
    sampler = settings.sampler
    if not isinstance(sampler, TunedSampler) or (sampler.temper and not may_temper):
        other = "the paper's algorithm" + " or a ladder of temperatures" * (not may_temper)
        raise InputError(
            f"{what} has a sampler of its own, and cannot use {other}. Leave out ",
            Argument("sampler"),
            ".",
        )


def with_unreported_ties(settings: Settings, why: str) -> Settings:
    """The settings for a kind of fit that has no tied outcomes, if none were asked for."""
    if settings.ties == OUTCOME:
        raise InputError(f"{why}. Leave out ", Argument("ties", OUTCOME), ".")
    return replace(settings, ties=UNREPORTED)


def check_size(settings: Settings, size: int) -> None:
    """Refuse a run whose draws could not be held in memory."""
    name, draws = "min_ess", 4 * settings.min_ess
    if settings.draws is not None:
        name, draws = "draws", settings.draws * (settings.chains or 16)
    size *= settings.groups or 1
    if draws * size > _MOST_STORED_VALUES:
        raise InputError(
            Argument(name),
            f" asks for about {draws:,} draws of {size} worths, which is over "
            f"{_MOST_STORED_VALUES:,} values. Ask for fewer.",
        )
