"""The commands that write Level 0."""

from __future__ import annotations

from typing import Annotated

import typer

from l8dask.cli import options
from l8dask.cli.console import progress, say, show_report, wrote
from l8dask.cli.flags import with_flags
from l8dask.cli.process import hash_while_loading
from l8dask.cli.scheduling import scheduled
from l8dask.options import IngestOptions


def deframe(
    recording: options.Source,
    output: options.Output,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """A station's recording to mission data files, in a folder for each interval."""
    with scheduled(workers, scheduler, [recording], output):
        from l8dask.jobs import deframing

        report = deframing.deframe(recording, output, overwrite=overwrite, watch=progress)
    show_report(report, as_json)


@with_flags
def ingest(
    source: options.Source,
    output: options.Output,
    ingesting: IngestOptions,
    form: Annotated[str, typer.Option("--format", metavar="hdf5|zarr|zarr3", help="L0Ra, or a Zarr store.")] = "hdf5",
    calibration: options.Calibration = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """A recording or mission data to L0Ra, or any interval to Zarr."""
    hash_while_loading(source, workers)
    with scheduled(workers, scheduler, [source], output, ["ingest"]):
        from l8dask import jobs

        report = jobs.ingest(
            source,
            output,
            form=form.lower(),
            calibration=calibration,
            overwrite=overwrite,
            watch=progress,
            **vars(ingesting),
        )
    show_report(report, as_json)


def subset(
    source: options.Source,
    output: options.Output,
    row: options.Row = None,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """One scene of an interval to L0Rp, as .tar.gz with its checksum file."""
    with scheduled(workers, scheduler, [source], output), progress("Subsetting"):
        from l8dask.l0r.writing import plan_l0rp
        from l8dask.opening import open_interval

        written = plan_l0rp(open_interval(source), output, row, overwrite=overwrite).run()
    say(f"Kept {written.path}", routine=True) if written.kept else wrote(written.path)
