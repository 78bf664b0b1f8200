import itertools

import dask
import dask.array as da
import numpy as np
import pytest
from dask.task_spec import List, Task, TaskRef

from l8dask.base import lazy
from l8dask.base.fusing import by_block

BLOCKS = list(itertools.product(range(3), repeat=2))


def block_of(key):
    return key[1:] if isinstance(key, tuple) and key[0] == "put" else None


def work_on(array, stored):
    """Each block is put away, and a sum over all of them stands for the cloud mask."""
    puts = [Task(("put", *at), stored.__setitem__, at, TaskRef((array.name, *at))) for at in BLOCKS]
    total = array.sum()
    last = Task("last", lambda total, _: total, TaskRef((total.name,)), List(*(put.ref() for put in puts)))
    return lazy.ending_in([*puts, last], [array, total])


# With whether the blocks stay apart.
STEPS = {
    "by block": (lambda x: x * 2 + x, True),
    "with a shared number": (lambda x: x * da.ones(4, chunks=2).sum(), True),
    "through the whole": (lambda x: x - x.mean(), False),
    "with neighbours": (lambda x: x.map_overlap(lambda part: part + np.roll(part, 1), depth=1, boundary=0), False),
    "from other blocks": (lambda x: x.T.rechunk(3).rechunk(2) + x, False),
}


@pytest.mark.parametrize(("step", "apart"), STEPS.values(), ids=STEPS)
def test_fused_work_gives_the_same_and_does_nothing_twice(step, apart):
    calls, stored = [], {}

    def made(row, column):
        calls.append((row, column))
        return np.arange(4.0).reshape(2, 2) + 10 * row + 100 * column

    source = lazy.array_of("source", ((2, 2, 2),) * 2, float, lambda *at: (made, *at))
    work = work_on(step(source), stored)
    fused = by_block(work, block_of)
    total = fused.compute(scheduler="synchronous")
    assert len(calls) == 9 and any(map(block_of, fused.dask)) != apart
    expected = step(source).compute()
    assert total == pytest.approx(expected.sum())
    np.testing.assert_array_equal(np.block([[stored[i, j] for j in range(3)] for i in range(3)]), expected)


def test_work_that_the_user_has_annotated_is_left_as_it_is():
    with dask.annotate(retries=2):
        work = work_on(da.ones((6, 6), chunks=2), {})
    assert by_block(work, block_of) is work and lazy.with_priorities(work) is work
