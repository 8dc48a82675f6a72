"""The kernels that a fit tries in turn, each with the shapes of its run and its goal.

Most fits end with their first. One whose chains are too slow is handed on to the next, which takes
another program. The cores never decide a layout, and so never change the draws.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epljax.engine._buffer import with_burn_in, without_burn_in
from epljax.engine._ladder import count_temperatures
from epljax.engine._model import Model
from epljax.engine._paper import PaperKernel
from epljax.engine._state import Goal, Kernel, Layout
from epljax.engine._tuned import TunedKernel
from epljax.fitting._samplers import PaperSampler
from epljax.fitting._settings import LEAST_CHAINS, Settings

# A run returns this many draws for each effective one asked for, or the second number from so many
# cells: large data have dear draws that are nearly independent.
_DRAWS_AN_EFFECTIVE_ONE, _DEAR = (2, 1.5), 2**15
# With fewer draws in a chain than this, R-hat would often fail by chance. Many chains need fewer.
_DRAWS_A_CHAIN = 256
_MANY_CHAINS, _DRAWS_OF_MANY_CHAINS = 16, 160
# The largest R-hat of many quantities is steadier with more chains: 8 from this many reals, and 16
# from the second number.
_MANY_REALS = 100, 1_000
_MOST_CHAINS_ON_AN_ACCELERATOR = 1_024
# From this many cells, two blocks of two chains on two cores beat one of four.
_WORTH_SPLITTING = 2**13
# The autocorrelation times past which a run is handed on. An independent jump costs a tenth of an
# iteration of the local moves, or with under so many cells a fiftieth.
_SLOWEST_LISTED, _SLOWEST_IF_TINY, _TINY = 20, 100, 128
# Thorough moves cost three times as much, and a ladder eight times that. A rank
# takes longer to wander over more stages, which no other move would hasten.
_SLOWEST_USUAL, _STAGES_SQUARED, _SLOWEST_A_STAGE = 30, 40, 40
# The default cap, in cell updates for each effective draw, of at least so many. However large the
# data, each draw may be so many iterations from the last, and in a batch no more than the second.
_CELLS_AN_EFFECTIVE_DRAW, _LEAST_BUDGETED_ESS, _APART = 2e6, 2_000, (25, 250)


class Stage(NamedTuple):
    """One kernel's turn at a fit."""

    layout: Layout
    goal: Goal

    @property
    def name(self) -> str:
        """What tells its kernel from the fit's others, in a saved fit."""
        return repr(self.layout.kernel)

    def with_more_room(self) -> "Stage":
        """The same with twice the draws, for a run that may not thin them."""
        return self._replace(layout=replace(self.layout, draws=2 * self.layout.draws))


def _kernels(model: Model, settings: Settings, n: float) -> list[tuple[Kernel, float]]:
    """Each kernel, with the autocorrelation time past which the next takes over."""
    if isinstance(settings.sampler, PaperSampler):
        return [(PaperKernel(settings.sampler), math.inf)]
    # True is always, False is never, and None leaves it to the chains.
    temper = settings.sampler.temper if model.can_be_tempered else False
    ladder = TunedKernel(thorough=True, temperatures=count_temperatures(n, model.n_reals))
    if temper:
        return [(ladder, math.inf)]
    kernels: list[tuple[Kernel, float]] = [
        (TunedKernel(), max(_SLOWEST_USUAL, model.n_stages**2 / _STAGES_SQUARED)),
        (TunedKernel(thorough=True), _SLOWEST_A_STAGE * max(model.n_stages, 8)),
    ]
    if temper is None and model.order_is_free:
        kernels.append((ladder, math.inf))
    if (listing := model.listing_kernel) is not None:
        slowest = _SLOWEST_IF_TINY if model.likelihood.cells < _TINY else _SLOWEST_LISTED
        kernels.insert(0, (listing, slowest))
    return kernels


def count_chains(kernel: Kernel, model: Model, total: int, *, on_cpu: bool) -> int:
    """As many as can each return a fair share of so many draws. A ladder is too dear to repeat."""
    least = LEAST_CHAINS << sum(model.n_reals >= many for many in _MANY_REALS)
    least = max(least, model.likelihood.widest_block or 0)
    if kernel.temperatures > 1:
        return LEAST_CHAINS
    most = model.most_chains if on_cpu else _MOST_CHAINS_ON_AN_ACCELERATOR
    return max(least, min(most, 1 << int(math.log2(max(1, 1.1 * total / _DRAWS_A_CHAIN)))))


def _block(kernel: Kernel, model: Model, chains: int, *, in_batch: bool) -> int:
    """How many chains run side by side on one core."""
    widest = 1 if kernel.temperatures > 1 else model.widest_block
    if not in_batch and model.cells >= _WORTH_SPLITTING and not model.likelihood.widest_block:
        widest = min(widest, max(1, chains // 2))
    return next(width for width in range(min(widest, chains), 0, -1) if chains % width == 0)


def lay_out(
    kernel: Kernel,
    model: Model,
    settings: Settings,
    *,
    on_cpu: bool = True,
    in_batch: bool = False,
    total: int | None = None,
) -> Stage:
    """One kernel's stage, which hands nothing on. By default `min_ess` sets `total` draws."""
    thin = getattr(settings.sampler, "thin", None)
    total = total or int(_DRAWS_AN_EFFECTIVE_ONE[model.cells >= _DEAR] * settings.min_ess)
    chains = settings.chains or count_chains(kernel, model, total, on_cpu=on_cpu or in_batch)
    fewest = _DRAWS_A_CHAIN if chains < _MANY_CHAINS else _DRAWS_OF_MANY_CHAINS
    draws = settings.draws or max(fewest, 32 * math.ceil(total / (32 * chains)))
    block = _block(kernel, model, chains, in_batch=in_batch) if on_cpu else chains

    work = _CELLS_AN_EFFECTIVE_DRAW * max(settings.min_ess, _LEAST_BUDGETED_ESS)
    apart = max(_APART[0], work / (chains * kernel.temperatures * model.cells * draws))
    most = with_burn_in(draws) * (min(apart, _APART[1]) if in_batch and not on_cpu else apart)
    if settings.max_iterations is not None:
        most = settings.max_iterations
        draws = min(draws, max(4, without_burn_in(most // (thin or 1))))
    layout = Layout(
        kernel=kernel,
        chains=chains,
        draws=draws,
        leg=kernel.leg(model, block if on_cpu else 1),
        may_thin=settings.draws is None and thin is None,
        block=block,
        is_alone=not in_batch,
    )
    goal: Any = Goal._make(
        [
            np.float32(settings.min_ess * 1.001),  # ArviZ's figure differs by rounding.
            np.int32(thin or 1),
            np.int32(0 if settings.draws else min(most, 2**30)),
            np.int32(0),
            np.float32(np.inf),
            np.True_,
        ]
    )
    return Stage(layout, goal)


def stages(model: Model, settings: Settings, n: float, **where: Any) -> list[Stage]:
    """All the stages of a fit to n rankings. The model needs only its shapes."""
    found = []
    for kernel, slowest in (kernels := _kernels(model, settings, n)):
        layout, goal = lay_out(kernel, model, settings, **where)
        is_last = kernel is kernels[-1][0]
        found.append(Stage(layout, goal if is_last else goal._replace(slowest=np.float32(slowest))))
    return found


def next_stages(stages: list[Stage]) -> list[Stage]:
    """Those that are left once the first has handed a run on."""
    return stages[1:] or [stages[0].with_more_room()]
