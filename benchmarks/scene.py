"""A full simulated scene, beside the baselines, on two cores. Run it on an idle machine.

    python benchmarks/scene.py [--repeats N] [--scratch DIR]

It needs about 6 GB of scratch space, and exits with 1 if a target is missed.
"""

import shutil
import sys
from pathlib import Path

from measure import GIB, L8DASK, Table, best_of, command_line, fresh, run, size_of, timed

RECORDING_SECONDS = 7501 * 4.236e-3
UNCOMPRESSED_BYTES = 7501 * 138_296
BASELINE = (sys.executable, Path(__file__).with_name("baselines.py"))


def in_a_notebook(table, raw, scratch):
    import dask

    import l8dask
    from l8dask.base import odl

    images = [node["image"] for node in l8dask.open_interval(raw).children.values() if "image" in node]
    images[0][:1].compute()
    _, window = timed(images[3].sel(frame=slice(3000, 3999)).compute)
    _, everything = timed(lambda: dask.compute(*(image.data.max() for image in images)))
    table.ratio("1,000 frames of a band against all", window / everything, most=0.1)
    run(*L8DASK, "simulate", "-o", scratch / "uneven", "--frames", 8, "--uneven")
    (cpf,) = (scratch / "uneven" / "calibration").glob("*CPF*")
    table.note(
        f"Parsing a CPF of {cpf.stat().st_size / 1e6:.0f} MB",
        f"{timed(lambda: odl.parse(cpf.read_text(), cpf))[1]:.2f} s",
    )


def main(scratch, repeats):
    table, raw, l0ra, out = Table(), scratch / "raw", scratch / "l0ra", scratch / "out"
    baseline = scratch / "baseline"
    # A short flight through every stage compiles the kernels.
    run(*L8DASK, "simulate", "-o", scratch / "short", "--frames", 1024, "--relief", 500, "--jitter", 1)
    run(*L8DASK, "run", scratch / "short", "-o", out, "--dem", scratch / "short" / "dem.tif")
    simulated = run(*L8DASK, "simulate", "-o", raw, "--jitter", 2, "--mirror-angle", 900)
    table.note(
        "Simulating", f"{simulated.seconds:.1f} s, compressing {UNCOMPRESSED_BYTES / size_of(raw, '267.*'):.2f} to 1"
    )
    (asking,) = best_of(3, fresh(out, *L8DASK, "--help"))
    table.note("--help", f"{asking.seconds:.2f} s")

    def ingest(cores):
        # The packet index is not to come from the cache.
        uncached = ("env", f"L8DASK_CACHE={l0ra / '.cache'}")
        return fresh(l0ra, *uncached, *L8DASK, "ingest", raw, "-o", l0ra, "--workers", cores, cores=cores)

    def level1(cores, *more):
        return fresh(out, *L8DASK, "l1", l0ra, "-o", out, "--workers", cores, *more, cores=cores)

    theirs, ours, ours_alone = best_of(
        repeats, fresh(baseline, *BASELINE, "ingest", raw, baseline), ingest(2), ingest(1)
    )
    table.note("Ingest", f"{ours}; on one core {ours_alone}; baseline {theirs}")
    table.ratio("  speed", theirs.seconds / ours.seconds, least=3.5)
    our_size = size_of(l0ra, "*_B?.h5", "*_B1[234].h5")
    table.ratio("  size of the OLI files", our_size / size_of(baseline, "*.h5"), most=1.1)
    warping = fresh(baseline, *BASELINE, "level1", next(l0ra.glob("LC8*")), baseline)
    theirs, flat, flat_alone = best_of(repeats, warping, level1(2), level1(1))
    table.note("Level-1", f"{flat}; on one core {flat_alone}; baseline {theirs}")
    table.ratio("  speed", theirs.seconds / flat.seconds, least=2)
    table.ratio("  size of the OLI files", size_of(out, "*_B?.TIF") / size_of(baseline, "*.TIF"), most=1.1)
    shutil.rmtree(baseline)
    both = ours.seconds + flat.seconds
    table.ratio("Against real time", RECORDING_SECONDS / both, least=1)
    table.ratio("Two cores against one", (ours_alone.seconds + flat_alone.seconds) / both, least=1.7)
    (whole,) = best_of(repeats, fresh(out, *L8DASK, "run", raw, "-o", out, "--workers", 2, watched=True))
    table.note("Run", whole)
    table.ratio("  peak private memory", whole.private / GIB, most=3, unit="GiB")
    in_a_notebook(table, raw, scratch)
    shutil.rmtree(raw)
    run(*L8DASK, "simulate", "-o", raw, "--jitter", 2, "--mirror-angle", 900, "--relief", 2000)
    ingest(2)()
    rugged, flat = best_of(repeats, level1(2, "--dem", raw / "dem.tif"), level1(2))
    table.ratio("Level-1 with terrain against without", rugged.seconds / flat.seconds, most=1.25)
    table.close()


if __name__ == "__main__":
    with command_line(__doc__, repeats=3) as given:
        main(**given)
