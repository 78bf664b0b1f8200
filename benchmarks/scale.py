"""Many scenes against one, and the cost of opening and planning a whole 77-scene interval.

    python benchmarks/scale.py [--scenes N] [--scratch DIR]

Ten scenes need about 25 GB of scratch space, which is cleared afterwards.
"""

import argparse
import os
import pickle
import shutil
import tempfile
import time
from pathlib import Path

from measure import GIB, L8DASK, Table, run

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


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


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
    tree, seconds = timed(lambda: l8dask.open_interval(raw))
    table.note("  opening again", f"{seconds:.2f} s")
    work, seconds = timed(lambda: l8dask.write_l0ra(tree, scratch / "planned", compute=False))
    graph = work.__dask_graph__()
    table.note("  planning ingest", f"{seconds:.2f} s, {len(graph)} tasks, {len(pickle.dumps(graph)) / 1e6:.1f} MB")
    table.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=10)
    parser.add_argument("--scratch", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
        os.environ["L8DASK_CACHE"] = str(Path(folder, "cache"))
        main(Path(folder), arguments.scenes)
