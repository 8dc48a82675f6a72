"""The random streams of many replicates, drawn from as if they were one.

Each replicate has NumPy generators of its own, so its data do not depend on which others are
simulated with it. Only the variates are drawn one replicate at a time. All the arithmetic that
turns them into truths and rankings is done on whole arrays.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

Size = int | tuple[int, ...]


class Streams:
    """It has those methods of a `Generator` that the built-in truths use.

    Each divides the first axis of its result evenly among the streams.

    >>> both, second = Streams([1, 2]).random(6), np.random.default_rng(2).random(3)
    >>> bool((both[3:] == second).all())
    True
    """

    def __init__(self, seeds: Sequence[int], spawn_key: tuple[int, ...] = ()) -> None:
        self.seeds, self._spawn_key = seeds, spawn_key

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """Seeding costs more than a small data set's variates, so it waits until they are due."""
        sequences = (np.random.SeedSequence(seed, spawn_key=self._spawn_key) for seed in self.seeds)
        return list(map(np.random.default_rng, sequences))

    def spawn(self, count: int) -> list["Streams"]:
        """As the first call of `Generator.spawn`."""
        return [Streams(self.seeds, (*self._spawn_key, child)) for child in range(count)]

    def _draw(self, method: str, size: Size, *arguments: object, **options: object) -> np.ndarray:
        rows, *others = (size,) if isinstance(size, int) else size
        own = rows // len(self.seeds), *others
        return np.concatenate(
            [getattr(rng, method)(*arguments, size=own, **options) for rng in self.generators]
        )

    def random(self, size: Size) -> np.ndarray:
        return self._draw("random", size)

    def gumbel(self, size: Size) -> np.ndarray:
        return self._draw("gumbel", size)

    def standard_normal(self, size: Size) -> np.ndarray:
        return self._draw("standard_normal", size)

    def exponential(self, size: Size) -> np.ndarray:
        return self._draw("exponential", size)

    def choice(self, values: np.ndarray, size: Size, p: np.ndarray) -> np.ndarray:
        return self._draw("choice", size, values, p=p)

    def dirichlet(self, shapes: np.ndarray, size: Size) -> np.ndarray:
        return self._draw("dirichlet", size, shapes)

    def gamma(self, shapes: np.ndarray) -> np.ndarray:
        by_stream = zip(self.generators, shapes.reshape(len(self.seeds), -1), strict=True)
        return np.reshape([rng.standard_gamma(own) for rng, own in by_stream], shapes.shape)
