"""The science run on many scenes, on one core and on two, and the cost of planning a whole 77-scene interval.

    python benchmarks/scale.py [--scenes N] [--repeats N] [--scratch DIR]

Ten scenes need about 30 GB of scratch space, which is cleared afterwards. With py-spy it runs `cores.py` too.
"""

import shutil
import sys
from pathlib import Path

import cores
from measure import GIB, L8DASK, Table, best_of, command_line, fresh, science_inputs, science_options, timed

SCENE_FRAMES, FRAMES_APART = 7501, 5650


def science_run(scratch, scenes):
    """The mission data, and the words of the command."""
    frames = SCENE_FRAMES + FRAMES_APART * (scenes - 1) - 100 * (scenes > 1)
    raw = science_inputs(scratch / f"scenes-{scenes}", "--row", 30, "--frames", frames)
    return raw, ("run", raw, *science_options(raw), "-o", scratch / "out")


def whole_interval_plans(table, raw, out):
    """From the tests' made-up index of 435,250 frames, since the files would take an hour to simulate."""
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import l8dask
    from l8dask.mission.delivery import open_delivery
    from tests.test_scale import measure, opened, whole_interval

    delivery = whole_interval(open_delivery(raw))
    (_, first), (tree, again) = timed(lambda: opened(delivery)), timed(lambda: opened(delivery))
    table.note("77 scenes, from their index", f"open in {first:.2f} s, and again in {again:.2f} s")
    for label, plan in (
        ("ingest", lambda: l8dask.write_l0ra(tree, out, compute=False)),
        ("a scene", lambda: l8dask.write_l1(l8dask.resample(tree, row=50), out, compute=False)),
    ):
        work, seconds = timed(plan)
        tasks, size = measure(work)
        table.note(f"  planning {label}", f"{seconds:.2f} s, {tasks} tasks, {size / 1e6:.1f} MB")


def main(scratch, scenes, repeats):
    import l8dask

    table, out = Table(), scratch / "out"
    (_, short), (raw, long) = science_run(scratch, 1), science_run(scratch, scenes)

    def on(count, words):
        return fresh(out, *L8DASK, *words, "--workers", count, cores=count, watched=True)

    one, alone, many = best_of(repeats, on(2, short), on(1, long), on(2, long))
    made, controlled = (len(list(out.glob(pattern))) for pattern in ("LC08*", "LC08_L1TP*"))
    table.note("One scene", f"{one}, {one.private / GIB:.2f} GiB")
    table.note(
        f"{made} scenes, {controlled} of them L1TP", f"{many}, {many.private / GIB:.2f} GiB; on one core {alone}"
    )
    table.ratio("  two cores against one", alone.seconds / many.seconds, least=1.8)
    table.ratio("  time per scene", many.seconds / made / one.seconds, most=1.15)
    table.ratio("  peak private memory", many.private / one.private, most=1.25)
    shutil.rmtree(out)
    if cores.SPY.exists():
        cores.main(list(map(str, long)))
    l8dask.open_interval(short[1])
    _, seconds = timed(lambda: l8dask.open_interval(raw))
    table.note("  opening again", f"{seconds:.2f} s")
    whole_interval_plans(table, raw, scratch / "planned")
    table.close()


if __name__ == "__main__":
    with command_line(__doc__, scenes=10, repeats=1) as given:
        main(**given)
