"""A whole tree as a Zarr store that plain xarray opens."""

from __future__ import annotations

import json
import uuid
from pathlib import Path
from typing import Any

import dask.array as da
import xarray as xr
from dask.task_spec import List, TaskRef
from dask.tokenize import tokenize

from l8dask import lazy
from l8dask.errors import L8Error, Problem
from l8dask.files import PathLike, as_path, identity, is_local
from l8dask.l0r import damage
from l8dask.l0r.nodes import ROOT, Nodes, headers_path, nodes_of, problems_in, problems_text, tree_of
from l8dask.l0r.writing import content_token
from l8dask.storage.output import already_written, deliver, fingerprint
from l8dask.storage.staging import Staging, move_into_place, refuse_existing, remove, writing

# Both attributes are set last, so a store without them is unfinished.
VERSION_ATTRIBUTE, FORMAT_VERSION = "l8dask_format_version", 1
_FINGERPRINT = "l8dask_fingerprint"
# Zarr 2, because version 3 has no settled form yet for text or for consolidated metadata.
_ZARR_FORMAT = 2
_METADATA = ".zmetadata"


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / name).exists() for name in (".zgroup", "zarr.json"))


def write_zarr(
    tree: xr.DataTree, store: PathLike, *, overwrite: bool = False, strict: bool = False, compute: bool = True
) -> Any:
    """Write a tree of any stage, or any slice of one, as the store `store`, and give that path.

    The options are those of `write_l0ra`. With `compute=False` the small arrays are written at once, to a
    hidden folder beside the store.
    """
    nodes, target = nodes_of(tree), as_path(store)
    if strict:
        damage.refuse_damage(target.name, problems_in(nodes[ROOT].attrs))
    staging = Staging(target.parent, fingerprint("zarr", content_token(nodes), strict, target.name))
    found = _root_attrs(target)
    if not overwrite and found.get(_FINGERPRINT) == staging.fingerprint:
        return deliver(already_written(target), staging, compute)
    if not overwrite and (found or is_local(target)) and not (target.is_dir() and not any(target.iterdir())):
        refuse_existing(target)
    draft = staging.folder / uuid.uuid4().hex if is_local(target) else target
    sources = damage.sources_of(nodes)
    try:
        with writing(target):
            if not is_local(target):
                _refuse_foreign(target, overwrite)
                remove(target)
            even = tree_of({path: _evenly_chunked(node) for path, node in nodes.items()})
            stored = even.to_zarr(
                _location(draft), mode="w", zarr_format=_ZARR_FORMAT, consolidated=False, compute=False
            )
    except L8Error:
        staging.discard()
        raise
    checks = damage.checksum_checks(sources.values())
    places = {name: damage.FramePlaces.within(source) for name, source in sources.items()}
    work = lazy.task(
        f"publish-zarr-{tokenize(str(draft), staging.fingerprint)}",
        _publish,
        staging,
        (draft, target),
        places,
        strict,
        List(*(TaskRef(check.key) for check in checks)),
        TaskRef(stored.key),
        needs=[stored, *checks],
    )
    return deliver(work, staging, compute)


def zarr_nodes(path: Path) -> Nodes:
    version = _root_attrs(path).get(VERSION_ATTRIBUTE)
    if not isinstance(version, int):
        raise L8Error(path, "is a Zarr store that l8dask did not write, or did not finish")
    if version > FORMAT_VERSION:
        raise L8Error(path, "was written by a later release of l8dask: upgrade to open it")
    groups = _open(path, tokenize(identity(path / _METADATA)))
    attrs = {
        key: value
        for key, value in groups[ROOT].attrs.items()
        if key not in (VERSION_ATTRIBUTE, _FINGERPRINT)
    }
    return {**groups, ROOT: xr.Dataset(attrs=attrs)}


def zarr_problems(path: Path) -> list[Problem]:
    return problems_in(_root_attrs(path))


def _open(path: Path, token: str) -> Nodes:
    """Pixels stay lazy. Coordinates and small tables are read at once, as they are from any other source."""
    try:
        groups = xr.open_groups(
            _location(path), engine="zarr", chunks=None, consolidated=True, decode_timedelta=False
        )
        nodes = {}
        for name, group in groups.items():
            if name == ROOT or group.variables:
                for variable in group.variables.values():
                    if variable.ndim < 3 or not ({"sca", "detector"} & set(variable.dims)):
                        variable.load()
                    else:
                        chunks = variable.encoding["preferred_chunks"]
                        variable.data = variable.chunk(
                            chunks, name=f"zarr-{tokenize(token, name, variable.dims, variable.dtype)}"
                        ).data
                nodes[name.strip("/") or ROOT] = group.drop_encoding()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise L8Error(path, f"cannot be read as a Zarr store: {error}") from error
    return nodes


def _location(path: Path) -> Any:
    return str(path) if is_local(path) else path


def _root_attrs(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / _METADATA).read_bytes())["metadata"][".zattrs"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}


def _refuse_foreign(target: Path, overwrite: bool) -> None:
    """Objects at the target that are no unfinished attempt of ours are someone's data."""
    attrs = target / ".zattrs"
    if not overwrite and not (attrs.exists() and b"interval_id" in attrs.read_bytes()):
        refuse_existing(target)


def _evenly_chunked(node: xr.Dataset) -> xr.Dataset:
    """Zarr's chunks are all of one size, and each must be written by one task alone."""
    node = node.drop_encoding()
    for variable in node.variables.values():
        data = variable._data
        if isinstance(data, da.Array):
            variable.data = data.rechunk(tuple(max(*sizes, 1) for sizes in data.chunks))
    return node


def _publish(
    staging: Staging,
    paths: tuple[Path, Path],
    places: dict[str, damage.FramePlaces],
    strict: bool,
    checks: list[list[Problem]],
    _after: object,
) -> Path:
    import zarr

    draft, target = paths
    with writing(target):
        root: Any = zarr.open_group(
            _location(draft), mode="r+", zarr_format=_ZARR_FORMAT, use_consolidated=False
        )
        problems = [*problems_in(root.attrs), *(problem for found in checks for problem in found)]
        for sensor, place in places.items():
            headers = root[headers_path(sensor)]
            problems += damage.crc_problems(sensor, headers["frame"][:], headers["frame_status"][:], place)
        if strict and problems:
            remove(draft)
            damage.refuse_damage(target.name, problems)
        root.attrs.update(
            {
                "problems": problems_text(problems),
                VERSION_ATTRIBUTE: FORMAT_VERSION,
                _FINGERPRINT: staging.fingerprint,
            }
        )
        zarr.consolidate_metadata(root.store, zarr_format=_ZARR_FORMAT)
        if is_local(target):
            move_into_place(draft, target, overwrite=True)
    staging.discard()
    return target
