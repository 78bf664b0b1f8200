"""The commands that write maps."""

from __future__ import annotations

from typing import Annotated

from typer import Option

from l8dask.cli import options
from l8dask.cli.console import progress, show_report
from l8dask.cli.flags import with_flags
from l8dask.cli.process import hash_while_loading
from l8dask.cli.scheduling import scheduled
from l8dask.options import ExportOptions, IngestOptions, Level1Options


@with_flags
def l1(
    source: options.Source,
    output: options.Output,
    level1: Level1Options,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """An interval's scenes to Level-1 products."""
    with scheduled(workers, scheduler, [source, *level1.for_workers()], output, _stages(level1)) as at_once:
        from l8dask import jobs

        report = jobs.level1(source, output, level1, overwrite=overwrite, at_once=at_once, watch=progress)
    show_report(report, as_json)


@with_flags
def run(
    source: options.Source,
    output: options.Output,
    level1: Level1Options,
    ingesting: IngestOptions,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Ingest, then every scene to Level-1."""
    hash_while_loading(source, workers)
    with scheduled(
        workers, scheduler, [source, *level1.for_workers()], output, ["ingest", *_stages(level1)]
    ) as at_once:
        from l8dask import jobs

        report = jobs.run(
            source, output, level1, overwrite=overwrite, at_once=at_once, watch=progress, **vars(ingesting)
        )
    show_report(report, as_json)


@with_flags
def export(
    source: options.Source,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="A .tif, .nc or .zarr to write.", show_default=False)
    ],
    chosen: ExportOptions,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Any box on any grid, from an interval or a Level-1 product, as one COG, NetCDF file or Zarr store."""
    from l8dask.base.paths import as_path

    with scheduled(workers, scheduler, [source, *chosen.for_workers()], str(as_path(output).parent)):
        from l8dask.jobs.exporting import export as job

        report = job(source, output, chosen, overwrite=overwrite, watch=progress)
    show_report(report, as_json)


def _stages(level1: Level1Options) -> list[str]:
    return ["level1", "science"] if level1.paths() else ["level1"]
