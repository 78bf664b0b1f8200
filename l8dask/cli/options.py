"""The options that several commands share."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

_WHERE, _LEVEL1, _INGEST = "Where it runs", "Level-1", "Ingest"

Source = Annotated[str, Argument(help="A path or an fsspec URL.", show_default=False)]
Output = Annotated[str, Option("--output", "-o", metavar="DIR", help="The folder to write into.", show_default=False)]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output of the same name.")]
Json = Annotated[bool, Option("--json", help="Print JSON, for a script.")]
Workers = Annotated[
    int | None, Option(min=1, max=1024, help="Cores of this machine; all by default.", rich_help_panel=_WHERE)
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A running dask scheduler.", rich_help_panel=_WHERE)]
Row = Annotated[int | None, Option(min=1, max=248, help="Only the scene of this WRS-2 row.")]
Calibration = Annotated[
    str | None, Option(metavar="DIR", help="A folder of CPF, BPF and RLUT files; else the nominal set.")
]
Dem = Annotated[
    str | None,
    Option(metavar="FILE", help="Any raster of heights in metres; else the ellipsoid.", rich_help_panel=_LEVEL1),
]
Geoid = Annotated[
    str | None, Option(metavar="FILE", help="The geoid grid that the DEM's heights are above.", rich_help_panel=_LEVEL1)
]
Reference = Annotated[
    str | None, Option(metavar="FILE", help="A georeferenced image, for ground control.", rich_help_panel=_LEVEL1)
]
ReferenceBand = Annotated[
    int, Option(min=1, max=9, help="The band to match with the reference.", rich_help_panel=_LEVEL1)
]
MirrorAngle = Annotated[
    float | None,
    Option(metavar="µRAD", help="TIRS's mirror angle; else its encoder, or a match with OLI.", rich_help_panel=_LEVEL1),
]
Conversions = Annotated[
    str | None, Option(metavar="TOML", help="Polynomials from ancillary counts to units.", rich_help_panel=_INGEST)
]
KeepDuplicates = Annotated[
    bool, Option("--keep-duplicates", help="Keep and flag duplicate frames.", rich_help_panel=_INGEST)
]
Strict = Annotated[bool, Option("--strict", help="Refuse data with any damage.", rich_help_panel=_INGEST)]
