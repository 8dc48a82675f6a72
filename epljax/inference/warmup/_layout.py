"""How many untempered chains a fit gets, and in what blocks. The cores never decide it."""

import math
from typing import NamedTuple

from epljax.inference._settings import ESS_PER_CHAIN, LEAST_CHAINS, Settings
from epljax.inference.models._model import Model

# From this many cells a likelihood fills the vector registers by itself, and each chain costs.
_EXPENSIVE_CELLS = 2**17
# From this many, two blocks of two chains on two cores beat one of four.
_WORTH_SPLITTING = 2**14
# From each ESS asked for, this many blocks: more chains need more warm-up, but fill more cores.
_BLOCKS_BY_ESS = ((40_000, 8), (5_000, 4), (0, 2))
_MOST_BLOCKS = 128
# R-hat makes each chain run to an ESS of over 100, so a short run gets few: the least number up to
# the first ESS, and up to the second, one block if there are few items.
_SHORTEST_RUN, _SHORT_RUN, _FEW_ITEMS = 500, 1_000, 8


class Layout(NamedTuple):
    """The chains of a fit, and where they run."""

    blocks: int
    width: int  # chains in a block
    on_cpu: bool = True
    in_batch: bool = False

    @property
    def chains(self) -> int:
        return self.blocks * self.width


def is_expensive(model: Model) -> bool:
    """Whether an iteration of two chains takes twice as long as that of one."""
    return model.cells >= _EXPENSIVE_CELLS


def lay_out(
    model: Model, settings: Settings, *, on_cpu: bool = True, in_batch: bool = False
) -> Layout:
    """The layout that suits a run of this length.

    An accelerator runs many chains in the time of one, so a lone fit gets all that R-hat allows.
    """
    width, expensive = model.widest_block, is_expensive(model)
    if expensive:
        width = min(width, 2 if settings.min_ess <= _SHORT_RUN else 4)
    if settings.chains is not None or settings.draws is not None:
        blocks = max(2, math.ceil((settings.chains or 0) / width))
    elif settings.min_ess <= _SHORTEST_RUN and not expensive:
        is_split = on_cpu and not in_batch and model.cells >= _WORTH_SPLITTING
        blocks, width = 1, min(width, LEAST_CHAINS // (1 + is_split))
    elif settings.min_ess <= _SHORT_RUN and model.n_reals <= _FEW_ITEMS and not expensive:
        blocks = 1
    else:
        blocks = next(blocks for ess, blocks in _BLOCKS_BY_ESS if settings.min_ess >= ess)
        if not (on_cpu or in_batch or expensive):
            blocks = max(blocks, min(_MOST_BLOCKS, settings.min_ess // (ESS_PER_CHAIN * width)))
    return Layout(max(blocks, math.ceil(LEAST_CHAINS / width)), width, on_cpu, in_batch)
