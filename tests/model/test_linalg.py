"""Factorisations under `vmap`, which must not hand LAPACK a large batch on a CPU."""

import re

import jax
import numpy as np
import pytest

from epljax.maths._linalg import eigh, solve_positive


@pytest.mark.parametrize(("side", "largest_batch"), [(5, 32), (40, 1)])
def test_nested_batches_are_right_and_go_in_pieces(side, largest_batch):
    rng = np.random.default_rng(0)
    factor, vector = rng.normal(size=(7, 9, side, 2 * side)), rng.normal(size=(9, side))
    matrices = (factor @ factor.mT).astype(np.float32)

    def both(stack):
        return eigh(stack)[0], jax.vmap(solve_positive)(stack, vector.astype(np.float32))[0]

    program = jax.jit(jax.vmap(both))
    values, solution = program(matrices)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), rtol=1e-3)
    np.testing.assert_allclose(
        solution, np.linalg.solve(matrices, vector[None, ..., None])[..., 0], atol=1e-4
    )
    calls = re.findall(
        r"custom_call @lapack.* : \(tensor<(\d+)x", program.lower(matrices).as_text()
    )
    assert calls and max(map(int, calls)) == largest_batch
