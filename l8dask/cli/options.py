"""The options that several commands share."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from l8dask.cli.flags import flag_of
from l8dask.options import Level1Options

_WHERE = "Where it runs"

Source = Annotated[str, Argument(help="A path or an fsspec URL.", show_default=False)]
Output = Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder to write into.", show_default=False)]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output of the same name.")]
Json = Annotated[bool, Option("--json", help="Print JSON, for a script.")]
Workers = Annotated[
    int | None, Option(min=1, max=1024, help="Cores of this machine; all by default.", rich_help_panel=_WHERE)
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="A running dask scheduler, or `local` for worker processes here.",
        rich_help_panel=_WHERE,
    ),
]
Row = Annotated[int | None, Option(min=1, max=248, help="Only the scene of this WRS-2 row.")]
Calibration = Annotated[str | None, flag_of(Level1Options, "calibration")]
