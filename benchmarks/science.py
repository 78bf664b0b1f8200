"""The science run, plain `l1` and `ingest` against the first release, on two cores. Run it on an idle machine.

    python benchmarks/science.py [--repeats N] [--scratch DIR] [--skip-baseline]

It needs about 6 GB of scratch space and this project's git history, and exits with 1 if a target is missed.
"""

import sys
from pathlib import Path

from distributed import LocalCluster
from measure import (
    GIB,
    L8DASK,
    Table,
    best_of,
    command_line,
    first_release,
    fresh,
    science_inputs,
    science_options,
    size_of,
)

RECORDING_SECONDS = 7501 * 4.236e-3


def main(scratch, repeats, skip_baseline):
    table, raw = Table(), science_inputs(scratch)
    programs = {"then": first_release(scratch), "now": L8DASK}

    def command(who, *words, out="out", **more):
        # The packet index is not to come from the cache.
        folder = scratch / f"{out}-{who}"
        return fresh(folder, "env", f"L8DASK_CACHE={folder / '.cache'}", *programs[who], *words, "-o", folder, **more)

    def science(who, *words, **more):
        return command(who, "run", raw, *science_options(raw), *words, **more)

    def contest(label, least, contestant):
        then, now = best_of(repeats, *map(contestant, programs))
        table.note(label, f"{now}; the first release {then}")
        table.ratio("  speed", then.seconds / now.seconds, least=least)
        return now

    # These compile the kernels.
    science("then")()
    peak = science("now", watched=True)()
    ours = contest("The science run", 1.5, science)
    assert all(any(scratch.glob(f"out-{who}/*_L1TP_*")) for who in programs), "ground control failed"
    table.ratio("  against real time", RECORDING_SECONDS / ours.seconds, least=2)
    table.ratio("  peak private memory", peak.private / GIB, most=1.5, unit="GiB")
    for label, pattern in (("L0Ra", "*.h5"), ("Level-1", "*.TIF")):
        then, now = (size_of(scratch / f"out-{who}", pattern) for who in programs)
        table.ratio(f"  size of {label}", now / then, most=1.1)
    contest("Ingest", 1.15, lambda who: command(who, "ingest", raw, out="l0ra"))
    contest("Plain l1", 1.25, lambda who: command(who, "l1", scratch / f"l0ra-{who}"))

    def on_workers():
        """A new cluster each time, so that nothing is left from the run before but the loaded libraries."""
        with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            once = science("now", "--scheduler", cluster.scheduler_address)
            once()
            return once()

    threads, workers = best_of(repeats, science("now"), on_workers)
    table.note("On two workers", f"{workers}; on threads {threads}")
    table.ratio("  time", workers.seconds / threads.seconds, most=1.25)
    if not skip_baseline:
        peer = (sys.executable, Path(__file__).with_name("baselines.py"), "science", raw, scratch / "peer")
        theirs, again = best_of(1, fresh(scratch / "peer", *peer), science("now"))
        table.note("libaec, numpy and GDAL", f"{theirs}: {theirs.seconds / again.seconds:.1f} × ours")
        ours_size = size_of(scratch / "out-now", "*_B?.h5", "*_B1[234].h5")
        table.ratio("  size of OLI's L0Ra against theirs", ours_size / size_of(scratch / "peer", "*.h5"), most=1.1)
    table.close()


if __name__ == "__main__":
    with command_line(__doc__, repeats=3, skip_baseline=False) as given:
        main(**given)
