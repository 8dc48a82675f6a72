"""What incomplete rankings cannot tell is said, and what cannot be fitted is refused at once."""

import incomplete_oracle as naive
import numpy as np
import pytest

from epljax import DataWarning, Prior, Rankings
from epljax.fitting import _data_limits as limits


def rankings(*rows, **options):
    ranks, present = map(np.array, zip(*rows, strict=True))
    return Rankings._from_arrays(
        ranks, present, tuple("ABCDEFGHIJKLMNOPQRST"[: ranks.shape[1]]), **options
    )


PAIRS = rankings(naive.cut([0, 1], 3), naive.cut([2, 1], 3))


@pytest.mark.parametrize(
    ("prior", "model", "fitted"),
    [
        (None, "extended", "standard"),
        (Prior(a=2, choice_order="top_or_bottom"), "extended", "standard"),
        (Prior(choice_order={(0, 1): 1, (1, 0): 3}), "extended", "standard"),
        (Prior(choice_order="reverse"), "extended", "extended"),
        (None, "reverse", "reverse"),
    ],
)
def test_pairs_get_the_standard_model_unless_an_order_is_stated(prior, model, fitted):
    own, found, reasons = limits.settle(PAIRS, prior, model)
    assert found == fitted and (prior is None or own.a == prior.a)
    assert len(reasons) == (fitted != model)


def test_two_items_in_complete_rankings_keep_the_extended_model():
    data = rankings(naive.cut([0, 1], 2))
    assert limits.settle(data, None, "extended") == (None, "extended", [])


def test_groups_that_never_met_are_named():
    """Neither a row of no weight nor one that ties its whole field links its items."""
    rows = [naive.cut(own, 7) for own in ([0, 1], [2, 1], [4, 3], [0, 3, 5])]
    rows.append(naive.cut([2, 3, 5], 7, [range(3)]))
    data = rankings(*rows, weights=[1, 1, 1, 0, 1])
    unseen, apart = (str(DataWarning(*each)) for each in limits.linking_cautions(data))
    assert "No ranking compares F, G with any other item" in unseen
    assert "2 groups that no ranking compares: (A, B, C), (D, E)." in apart
    assert not limits.linking_cautions(rankings(*rows, naive.cut([6, 4, 1], 7, unranked=[1, 2])))
