"""A fit of many items in small fields is saved by those fields."""

import h5py
import numpy as np
from made_up import made_up

import epljax


def test_many_items_come_back_whole(tmp_path):
    rows = [[f"p{k + 1}", f"p{k}"] for k in range(1000)] + [["p7", ["p3", "p5"]]]
    data = epljax.Rankings.from_orderings(rows, incomplete="subsets", counts=range(1, 1002))
    made_up(data, np.zeros(1001), [0, 1, 2], model="standard").save(tmp_path / "fit.nc")
    again = epljax.load(tmp_path / "fit.nc").data
    assert (again.ranks == data.ranks).all() and (again.present == data.present).all()
    assert again.items == data.items and (again.counts == data.counts).all()
    with h5py.File(tmp_path / "fit.nc") as file:
        saved = file["observed_data"]
        assert saved["field"].shape == saved["rank"].shape == saved["present"].shape == (1001, 3)
        # In the file, items and ranks count from 1.
        last = dict(zip(saved["field"][-1] - 1, saved["rank"][-1], strict=True))
    assert {data.items[item]: rank for item, rank in last.items()} == {"p7": 1, "p3": 2, "p5": 2}
