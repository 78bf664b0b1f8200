"""A full Landsat 7 subinterval against one of a single scene: opening it, and streaming all of it.

    python benchmarks/landsat7.py [--scans N] [--scratch DIR]

It needs about 16 GB of scratch space, which is cleared afterwards.
"""

from functools import partial

from measure import GIB, L8DASK, Table, command_line, run, size_of, timed

from l8dask import open_interval


def main(scratch, scans):
    table, checks = Table(), []
    for count in (375, scans):
        folder = scratch / str(count)
        run(*L8DASK, "simulate", "--satellite", 7, "--scans", count, "-o", folder)
        _, opening = timed(partial(open_interval, folder))
        checks.append(run(*L8DASK, "verify", folder, "--workers", 2))
        table.note(
            f"{count:,} scans, {size_of(folder, '*') / 1e9:.1f} GB",
            f"opens in {opening:.2f} s; verify takes {checks[-1].seconds:.1f} s and {checks[-1].private / GIB:.2f} GiB",
        )
    table.note(
        "  peak private memory", f"{checks[1].private / checks[0].private:.2f} × for {scans / 375:.0f} × the scans"
    )


if __name__ == "__main__":
    with command_line(__doc__, scans=11_725) as given:
        main(**given)
