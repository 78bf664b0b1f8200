"""Many scenes against one, and the cost of opening and planning a whole 77-scene interval.

    python benchmarks/scale.py [--scenes N] [--scratch DIR]

Ten scenes need about 25 GB of scratch space, which is cleared afterwards.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

from measure import GIB, L8DASK, Table, run, timed

SCENE_FRAMES, FRAMES_APART = 7501, 5650


def per_scene(scratch, scenes):
    raw, out = scratch / f"raw-{scenes}", scratch / "out"
    run(
        *L8DASK,
        "simulate",
        "-o",
        raw,
        "--row",
        30,
        "--frames",
        SCENE_FRAMES + FRAMES_APART * (scenes - 1) - 100 * (scenes > 1),
    )
    os.sync()
    whole = run(*L8DASK, "run", raw, "-o", out, "--workers", 2)
    made = len(list(out.glob("LC08*")))
    shutil.rmtree(out)
    return raw, made, whole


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


def main(scratch, scenes):
    import l8dask

    table = Table()
    run(*L8DASK, "simulate", "-o", scratch / "short", "--frames", 1024)
    run(*L8DASK, "run", scratch / "short", "-o", scratch / "warm")
    _, _, one = per_scene(scratch, 1)
    raw, made, many = per_scene(scratch, scenes)
    table.note("One scene", f"{one.seconds:.1f} s, {one.private / GIB:.2f} GiB")
    table.note(f"{made} scenes", f"{many.seconds:.1f} s, {many.private / GIB:.2f} GiB")
    table.ratio("  time per scene", many.seconds / made / one.seconds, most=1.15)
    table.ratio("  peak private memory", many.private / one.private, most=1.25)
    l8dask.open_interval(scratch / "short")
    _, seconds = timed(lambda: l8dask.open_interval(raw))
    table.note("  opening again", f"{seconds:.2f} s")
    whole_interval_plans(table, raw, scratch / "planned")
    table.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=10)
    parser.add_argument("--scratch", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        os.environ["L8DASK_CACHE"] = str(Path(folder, "cache"))
        main(Path(folder), arguments.scenes)
