"""`l8dask compare` of a full scene with itself, against reading both products whole.

    python benchmarks/comparing.py [--frames N] [--scratch DIR]

It needs about 3 GB of scratch space, which is cleared afterwards.
"""

from measure import GIB, L8DASK, Table, command_line, run


def main(scratch, frames):
    run(*L8DASK, "simulate", "--frames", frames, "--clouds", 0.2, "-o", scratch / "raw")
    run(*L8DASK, "l1", scratch / "raw", "-o", scratch / "out")
    product = next((scratch / "out").glob("LC08_L1*"))
    whole = 2 * run(*L8DASK, "verify", product, "--workers", 2).seconds
    sample = run(*L8DASK, "compare", product, product, "--workers", 2)
    Table().note(
        "compare, 11 bands",
        f"{sample.seconds:.0f} s and {sample.private / GIB:.2f} GiB; {sample.seconds / whole:.2f} × verifying both",
    )


if __name__ == "__main__":
    with command_line(__doc__, frames=7501) as given:
        main(**given)
