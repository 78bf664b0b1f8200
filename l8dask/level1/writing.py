"""Writing a scene as a Collection 2 Level-1 product."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from l8dask.base import lazy
from l8dask.base.paths import PathLike, StorageOptions, as_path, listing, read_if_there
from l8dask.errors import L8Error, StorageError, warn
from l8dask.geometry.mapgrid import ANTARCTIC_EPSG, MapGrid
from l8dask.landsat.bands import BY_NAME
from l8dask.level1.description import NOTES, ProductDescription, product_id
from l8dask.level1.finishing import completed, product_files
from l8dask.level1.outcome import Outcome
from l8dask.level1.preparing import PreparedProduct, prepare
from l8dask.scene.coordinates import ANGLES
from l8dask.storage import cog
from l8dask.storage.assembly import Assembly, assembling
from l8dask.storage.output import Output, PlannedOutput, opened
from l8dask.storage.output_kinds import Contents, FolderKind, Written
from l8dask.storage.publishing import Files
from l8dask.storage.staging import LostPieceError, Staging, checksum_piece
from l8dask.storage.tiff import Georeference
from l8dask.storage.wholeness import listed_files_are_whole

_SUMMARY, _COMPRESS = "summary", "cog_tiles"
_PRODUCT_ID = re.compile(r"L[COT]\d\d_L1[A-Z]{2}_\d{6}_\d{8}_\d{8}_\d\d_[A-Z0-9]{2}")
_OWN_NAMES = (
    r"{name}_((B\d+|QA_(PIXEL|RADSAT|SUSPECT)|[SV][AZ]A)\.TIF|MTL\.(txt|xml|json)|(ANG|MD5)\.txt|stac\.json"
    r"|thumb_(small|large)\.jpeg)"
)


def write_l1(
    scene: xr.Dataset,
    folder: PathLike,
    *,
    overwrite: bool = False,
    compute: bool = True,
    storage_options: StorageOptions = None,
) -> Any:
    """Write a scene from `resample` or `open_l1` as `folder/<product id>/`, and give that path.

    An earlier run's pieces are used, and its finished product is left as it is, where the inputs are the
    same. Any other product of that name is refused unless `overwrite`. With `compute=False` the result is
    something to hand to `dask.compute`. `storage_options` are fsspec's.
    """
    plan = plan_l1(scene, as_path(folder, storage_options), overwrite=overwrite)
    if not compute:
        return plan.path(compute=False)
    written = plan.run()
    # Tasks warn of these too, but on their own workers.
    for note in written.notes if lazy.on_cluster() else ():
        warn(note)
    return written.path


def plan_l1(scene: xr.Dataset, folder: PathLike, *, overwrite: bool = False) -> PlannedOutput:
    product = prepare(scene)
    facts = product.description
    output = Output(as_path(folder) / product_id(facts), _Level1Kind(), facts.request_id, overwrite)
    # Whether ground control succeeds decides the level, and so the name.
    return replace(output.plan(partial(_stage, product), named=not product.level_is_open), block_of=_block_of)


def _block_of(key: Any) -> tuple[int, int] | None:
    """Of a task that compresses. QA_PIXEL is left out, since each of its blocks needs the whole scene."""
    role = key[0].split("-")[1] if isinstance(key, tuple) and str(key[0]).startswith(f"{_COMPRESS}-") else None
    return None if role in (None, "QA_PIXEL") else (key[1] >> (role == "B8"), key[2] >> (role == "B8"))


class _Level1Kind(FolderKind):
    def __init__(self) -> None:
        super().__init__("a Level-1 product", _OWN_NAMES)

    def places(self, target: Path) -> list[Path]:
        """Whatever their level, and the day on which they were made."""
        try:
            entries = listing(target.parent)
        except StorageError as error:
            if not isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
                raise
            return []
        place = target.name.split("_")[2:4]
        return [entry for entry in entries if _PRODUCT_ID.fullmatch(entry.name) and entry.name.split("_")[2:4] == place]

    def is_work(self, target: Path, contents: Contents, fingerprint: str) -> bool:
        forms = (name for name in (f"{target.name}_MTL.txt", f"{target.name}_MTL.xml") if name in contents)
        return any(fingerprint.encode() in (read_if_there(target / name) or b"") for name in forms)

    def is_whole(self, target: Path, contents: Contents) -> bool:
        return listed_files_are_whole(target / f"{target.name}_MD5.txt", self.own_files(target, contents))

    def account(self, target: Path) -> Written:
        item = json.loads(read_if_there(target / f"{target.name}_stac.json") or b"{}").get("properties", {})
        return Written(target, notes=item.get(NOTES, []), suspect=item.get("l8dask:suspect", {}))


def _stage(product: PreparedProduct, staging: Staging) -> Delayed:
    facts, ready, done = product.description, opened(staging), staging.names()
    rasters = dict(_raster(role, array, facts.grid, ready, done) for role, array in product.arrays.items())
    files = assembling(staging, ready, {each: [put.key for put in puts] for each, puts in rasters.items()})
    checksums = lazy.ending_in([*chain(*rasters.values()), *files], [ready, *product.arrays.values()])
    try:
        summary = lazy.constant(f"stored-summary-{ready.key}", json.loads(staging.read(_SUMMARY)))
    except (LostPieceError, json.JSONDecodeError):
        summary = lazy.call(f"summary-{ready.key}", _put_summary, ready, product.summary)
    return lazy.call(f"list-{ready.key}", _named_files, ready, product.outcome, summary, checksums, facts)


def _raster(role: str, array: da.Array, grid: MapGrid, ready: Delayed, done: set[str]) -> tuple[Assembly, list[Task]]:
    """The file, and the tasks that stage those of its parts that are not there."""
    own, wanted = grid.pan if role == "B8" else grid, np.int16 if role in ANGLES else np.uint16
    if array.dtype != wanted or array.shape != own.shape:
        raise L8Error(role, f"must be {wanted.__name__} of the shape {own.shape}, not {array.dtype} of {array.shape}")
    citation = (
        "WGS 84 / Antarctic Polar Stereographic"
        if grid.epsg == ANTARCTIC_EPSG
        else f"WGS 84 / UTM zone {grid.epsg % 100}N"
    )
    layout = cog.Cog(
        own.shape, role in ANGLES, role in BY_NAME, Georeference(own.epsg, citation, own.left, own.top, own.pixel)
    )
    parts = {f"{role}-{row}-{column}": (row, column) for row, column in np.ndindex(array.numblocks)}
    token = tokenize(ready.key, array.name)
    puts = [
        Task(
            (f"{_COMPRESS}-{role}-{token}", *at),
            cog.put_block,
            TaskRef(ready.key),
            part,
            layout,
            TaskRef((array.name, *at)),
            *at,
        )
        for part, at in parts.items()
        if part not in done and checksum_piece(role) not in done
    ]
    return Assembly(role, tuple(parts), partial(cog.content, layout), role == "B8" or role.startswith("QA_")), puts


def _put_summary(staging: Staging, summary: dict[str, Any]) -> dict[str, Any]:
    staging.put(_SUMMARY, [json.dumps(summary).encode()])
    return summary


def _named_files(
    staging: Staging,
    outcome: Outcome,
    summary: Mapping[str, Any],
    checksums: Mapping[str, str],
    facts: ProductDescription,
) -> tuple[str, Files]:
    facts = completed(facts, outcome, summary)
    try:
        return product_id(facts), product_files(facts, outcome, dict(checksums), staging.path)
    except L8Error:
        # The thumbnails are made from pieces, which a quicker run takes away.
        if staging.published():
            return product_id(facts), {}
        raise
