"""What a machine's first science run costs beyond a later one, against the first release's.

python benchmarks/first_run.py [--repeats N] [--scratch DIR]
python benchmarks/first_run.py --record      # writes l8dask/cli/kernels.jsonl again, after a kernel has changed
"""

import json
import os

from measure import L8DASK, Table, best_of, command_line, first_release, fresh, science_inputs, science_options

FRAMES = 1500


def record(scratch):
    raw = science_inputs(scratch, "--frames", FRAMES)
    os.environ["L8DASK_CACHE"] = str(scratch / "unused-cache")
    import dask
    from numba.core import sigutils

    from l8dask import jobs
    from l8dask.base.kernel_cache import KernelCache
    from l8dask.cli.compiling import LIST, described

    lines, load = {}, KernelCache.load_overload

    def noting(cache, signature, context):
        name = ":".join(cache.name.rsplit(".", 1))
        lines.setdefault((name, json.dumps(described_all(signature))), stage)
        return load(cache, signature, context)

    def described_all(signature):
        return [described(kind) for kind in sigutils.normalize_signature(signature)[0]]

    KernelCache.load_overload = noting
    with dask.config.set(scheduler="synchronous"):
        stage = "ingest"
        (l0ra,) = jobs.ingest(raw, scratch / "out").outputs
        for stage, options in {
            "level1": {},
            "science": dict(zip(("calibration", "dem", "reference"), science_options(raw)[1::2], strict=True)),
        }.items():
            jobs.level1(l0ra, scratch / stage, jobs.Level1Options(**options))
    LIST.write_text("".join(f'["{stage}", "{name}", {args}]\n' for (name, args), stage in lines.items()))


def main(scratch, repeats):
    table, raw, out = Table(), science_inputs(scratch, "--frames", FRAMES), scratch / "out"

    def science(program, kernels):
        caches = f"NUMBA_CACHE_DIR={kernels}", f"L8DASK_CACHE={out / '.cache'}"
        return fresh(out, "env", *caches, *program, "run", raw, "-o", out, *science_options(raw))

    programs = first_release(scratch), L8DASK
    for program in programs:
        science(program, scratch / "kept")()
    contestants = [science(program, place) for program in programs for place in (out / ".kernels", scratch / "kept")]
    then_cold, then, cold, now = best_of(repeats, *contestants)
    table.note("First release", f"first run {then_cold}; later {then}")
    table.note("Now", f"first run {cold}; later {now}")
    table.ratio("A first run's extra time", (cold.seconds - now.seconds) / (then_cold.seconds - then.seconds), most=0.6)
    table.close()


if __name__ == "__main__":
    with command_line(__doc__, repeats=2, record=False) as given:
        record(given["scratch"]) if given.pop("record") else main(**given)
