import pickle
from dataclasses import dataclass

import numpy as np
from hypothesis import given
from hypothesis.extra import numpy as arrays

from l8dask.base.compact import Compact


@dataclass
class Holder(Compact):
    TABLES = ("table",)
    name: str
    table: object


@given(arrays.nested_dtypes(max_leaves=3), arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=130))
def test_any_array_comes_back_the_same(dtype, shape):
    table = np.zeros(shape, dtype)
    if dtype.kind in "iufmM":
        table = np.frombuffer(np.random.default_rng(0).bytes(table.nbytes), dtype).reshape(shape).T
    found = pickle.loads(pickle.dumps(Holder("a", {"in": table})))
    back = found.table["in"]
    assert (found.name, back.shape) == ("a", table.shape)
    assert back.astype(dtype).tobytes() == table.tobytes()


def test_counters_take_next_to_no_room():
    assert len(pickle.dumps(Holder("a", np.arange(100_000) * 4236))) < 80_000
