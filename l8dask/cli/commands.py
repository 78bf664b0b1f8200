"""The working commands. Each is a thin shell on a function of the library."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated

import typer

from l8dask.cli import DAMAGED, options
from l8dask.cli.console import progress, say, show_problems, show_report, show_rows
from l8dask.cli.process import hash_while_loading
from l8dask.cli.scheduling import scheduled
from l8dask.cli.simulating import demo, simulate
from l8dask.version import __version__

if TYPE_CHECKING:
    from l8dask.jobs import Report

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo)
app.command()(simulate)


@app.callback(invoke_without_command=True)
def root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """The Landsat ground processor: raw mission data to L0Ra to Collection 2 Level-1.

    Exit status: 0 done, any damage reported; 1 verify found damage; 2 refused.
    """
    if version:
        say(f"l8dask {__version__}")
        raise typer.Exit


@app.command()
def info(
    path: options.Source,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Summarise mission data, L0R, Zarr, Landsat 7 or a Level-1 product."""
    with scheduled(workers, scheduler, [path]):
        from l8dask.checks.summary import describe, rows_of

        facts = describe(path)
    print(json.dumps(facts, indent=2, default=str)) if as_json else show_rows(rows_of(facts))


@app.command()
def verify(
    path: options.Source,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Read everything, and list each problem with its file, byte offset and frames."""
    with scheduled(workers, scheduler, [path]):
        from l8dask.checks.verifying import verify as check

        verdict = check(path)
    if as_json:
        print(json.dumps(verdict.as_json(), indent=2))
    else:
        show_problems(verdict.problems, most=None)
        for overlap in verdict.overlaps:
            say(overlap)
        count = len(verdict.problems)
        say(f"{verdict.path} ({verdict.kind}): {count or 'no'} problem{'s' * (count != 1)}")
    if not verdict.ok:
        raise typer.Exit(DAMAGED)


@app.command()
def ingest(
    source: options.Source,
    output: options.Output,
    form: Annotated[str, typer.Option("--format", metavar="hdf5|zarr", help="L0Ra, or one Zarr store.")] = "hdf5",
    calibration: options.Calibration = None,
    conversions: options.Conversions = None,
    keep_duplicates: options.KeepDuplicates = False,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Mission data to L0Ra, or any interval to Zarr."""
    hash_while_loading(source, workers, scheduler)
    with scheduled(workers, scheduler, [source], output):
        from l8dask import jobs

        report = jobs.ingest(
            source,
            output,
            form=form.lower(),
            calibration=calibration,
            conversions=conversions,
            keep_duplicates=keep_duplicates,
            strict=strict,
            overwrite=overwrite,
            watch=progress,
        )
    _show(report, as_json)


@app.command()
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
        from l8dask.l0r.writing import write_l0rp
        from l8dask.opening import open_interval

        path = write_l0rp(open_interval(source), output, row, overwrite=overwrite)
    say(f"Wrote {path}")


@app.command()
def l1(
    source: options.Source,
    output: options.Output,
    row: options.Row = None,
    calibration: options.Calibration = None,
    dem: options.Dem = None,
    geoid: options.Geoid = None,
    reference: options.Reference = None,
    reference_band: options.ReferenceBand = 4,
    mirror_angle: options.MirrorAngle = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """An interval's scenes to Level-1 products."""
    with scheduled(workers, scheduler, [source, dem, geoid, reference], output) as at_once:
        from l8dask import jobs

        chosen = jobs.Level1Options(row, calibration, dem, geoid, reference, reference_band, mirror_angle)
        report = jobs.level1(source, output, chosen, overwrite=overwrite, at_once=at_once, watch=progress)
    _show(report, as_json)


@app.command()
def run(
    source: options.Source,
    output: options.Output,
    row: options.Row = None,
    calibration: options.Calibration = None,
    dem: options.Dem = None,
    geoid: options.Geoid = None,
    reference: options.Reference = None,
    reference_band: options.ReferenceBand = 4,
    mirror_angle: options.MirrorAngle = None,
    conversions: options.Conversions = None,
    keep_duplicates: options.KeepDuplicates = False,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Ingest, then every scene to Level-1, partial ones too."""
    hash_while_loading(source, workers, scheduler)
    with scheduled(workers, scheduler, [source, dem, geoid, reference], output) as at_once:
        from l8dask import jobs

        chosen = jobs.Level1Options(row, calibration, dem, geoid, reference, reference_band, mirror_angle)
        report = jobs.run(
            source,
            output,
            chosen,
            overwrite=overwrite,
            at_once=at_once,
            watch=progress,
            conversions=conversions,
            keep_duplicates=keep_duplicates,
            strict=strict,
        )
    _show(report, as_json)


@app.command()
def quicklook(
    path: options.Source,
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE.png", show_default=False)],
    bands: Annotated[
        str | None, typer.Option(metavar="6,5,4", help="Red, green and blue, or one band; true colour by default.")
    ] = None,
    row: options.Row = None,
    size: Annotated[int, typer.Option(min=16, max=8192, help="About this many pixels on the longer side.")] = 1600,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """A picture of any input, as a PNG."""
    with scheduled(workers, scheduler, [path]):
        from l8dask.explore.png import write_quicklook

        written = write_quicklook(path, output, bands=bands, row=row, size=size, overwrite=overwrite)
    say(f"Wrote {written}")


def _show(report: Report, as_json: bool) -> None:
    print(json.dumps(report.as_json(), indent=2)) if as_json else show_report(report)
