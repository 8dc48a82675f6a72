"""Factorisations under `vmap`, which must not hand LAPACK a large batch on a CPU."""

import re

import jax
import numpy as np
import pytest

from epljax.maths._linalg import made_positive, roots


@pytest.mark.parametrize(("side", "largest_batch"), [(5, 32), (50, 1)])
def test_nested_batches_are_right_and_go_in_pieces(side, largest_batch):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(7, 9, side, 2 * side))
    matrices = (factor @ factor.mT).astype(np.float32)
    program = jax.jit(jax.vmap(lambda x: (made_positive(-x, 0.0), roots(x.T))))
    positive, (root, inverse_root, log_volume) = program(matrices)
    root, inverse_root = (np.moveaxis(x, 3, 1) for x in (root, inverse_root))
    np.testing.assert_allclose(positive, matrices, atol=1e-3)
    np.testing.assert_allclose(root @ root.mT, np.linalg.inv(matrices), atol=1e-4)
    np.testing.assert_allclose(inverse_root.mT @ inverse_root, matrices, atol=1e-3)
    np.testing.assert_allclose(log_volume, -np.linalg.slogdet(matrices)[1] / 2, rtol=1e-5)
    calls = re.findall(
        r"custom_call @lapack.* : \(tensor<(\d+)x", program.lower(matrices).as_text()
    )
    assert calls and max(map(int, calls)) == largest_batch
