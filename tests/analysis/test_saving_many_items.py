"""A fit of many items in small fields is saved by those fields."""

import numpy as np
from analysis.variants import made_up

import epljax


def test_many_items_come_back_whole(small_fit, tmp_path):
    rows = [[f"p{k + 1}", f"p{k}"] for k in range(1000)] + [["p7", ["p3", "p5"]]]
    data = epljax.Rankings.from_orderings(rows, incomplete="subsets")
    made_up(small_fit, data, np.zeros(1001), [0, 1, 2], model="standard").save(tmp_path / "fit.nc")
    again = epljax.load(tmp_path / "fit.nc").data
    assert (again.ranks == data.ranks).all() and (again.present == data.present).all()
