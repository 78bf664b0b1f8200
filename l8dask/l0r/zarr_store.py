"""A whole tree as a Zarr store that plain xarray opens."""

from __future__ import annotations

import json
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from l8dask import lazy
from l8dask.errors import L8Error, Problem
from l8dask.files import PathLike, as_path, identity, is_local
from l8dask.l0r import damage
from l8dask.l0r.nodes import ROOT, Nodes, headers_path, nodes_of, problems_in, problems_text
from l8dask.l0r.writing import content_token
from l8dask.storage import zarr2
from l8dask.storage.output import already_written, deliver, fingerprint
from l8dask.storage.staging import Staging, move_into_place, refuse_existing, remove, writing

VERSION_ATTRIBUTE, FORMAT_VERSION = "l8dask_format_version", 1
_FINGERPRINT = "l8dask_fingerprint"
# An object store has no folder to rename, so this stands in the target while it is being written.
_UNFINISHED = ".l8dask-unfinished"


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / name).exists() for name in (".zgroup", "zarr.json"))


def write_zarr(
    tree: xr.DataTree, store: PathLike, *, overwrite: bool = False, strict: bool = False, compute: bool = True
) -> Any:
    """Write a tree of any stage, or any slice of one, as the store `store`, and give that path.

    The options are those of `write_l0ra`.
    """
    nodes, target = nodes_of(tree), as_path(store)
    if strict:
        damage.refuse_damage(target.name, problems_in(nodes[ROOT].attrs))
    staging = Staging(target.parent, fingerprint("zarr", content_token(nodes), strict, target.name))
    if not overwrite and _finished(target, staging.fingerprint):
        return deliver(already_written(target), staging, compute)
    if not overwrite and not _is_vacant(target):
        refuse_existing(target)
    if not is_local(target):
        with writing(target):
            remove(target)
            (target / _UNFINISHED).write_bytes(b"")
    draft = staging.folder / uuid.uuid4().hex if is_local(target) else target
    token, sources = tokenize(str(draft), staging.fingerprint), damage.sources_of(nodes)
    plan = zarr2.Plan.of({path.strip("/"): node for path, node in nodes.items()})
    chunks, checks = plan.chunk_tasks(draft, f"store-{token}"), damage.checksum_checks(sources.values())
    for sensor, source in sources.items():
        headers = nodes[headers_path(sensor)]
        status, places = headers["frame_status"].data.rechunk(-1), damage.FramePlaces.within(source)
        arguments = sensor, headers["frame"].values, TaskRef((status.name, 0)), places
        checks.append(lazy.task(f"crc-{sensor}-{token}", damage.crc_problems, *arguments, needs=[status]))
    last = Task(
        f"publish-zarr-{token}",
        _publish,
        staging,
        (draft, target),
        replace(plan, lazy={}),
        strict,
        List(*(TaskRef(check.key) for check in checks)),
        List(*(TaskRef(chunk.key) for chunk in chunks)),
    )
    work = lazy.ending_in([*chunks, last], [*plan.lazy.values(), *checks])
    return deliver(work, staging, compute, lambda: None if overwrite else _finished(target, staging.fingerprint))


def _finished(target: Path, mark: str) -> Path | None:
    return target if _root_attrs(target).get(_FINGERPRINT) == mark else None


def _is_vacant(target: Path) -> bool:
    return not any(target.iterdir()) if is_local(target) and target.is_dir() else (target / _UNFINISHED).exists()


def zarr_nodes(path: Path) -> Nodes:
    version = _root_attrs(path).get(VERSION_ATTRIBUTE)
    if not isinstance(version, int):
        raise L8Error(path, "is a Zarr store that l8dask did not write, or did not finish")
    if version > FORMAT_VERSION:
        raise L8Error(path, "was written by a later release of l8dask: upgrade to open it")
    groups = _open(path, tokenize(identity(path / zarr2.CONSOLIDATED)))
    attrs = {key: value for key, value in groups[ROOT].attrs.items() if key not in (VERSION_ATTRIBUTE, _FINGERPRINT)}
    return {**groups, ROOT: xr.Dataset(attrs=attrs)}


def zarr_problems(path: Path) -> list[Problem]:
    return problems_in(_root_attrs(path))


def _open(path: Path, token: str) -> Nodes:
    """Pixels stay lazy. Coordinates and small tables are read at once, as they are from any other source."""
    try:
        options = dict(getattr(path, "storage_options", {})) or None
        groups = xr.open_groups(
            str(path), storage_options=options, engine="zarr", chunks=None, consolidated=True, decode_timedelta=False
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


def _root_attrs(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / zarr2.CONSOLIDATED).read_bytes())["metadata"][".zattrs"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}


def _publish(
    staging: Staging,
    paths: tuple[Path, Path],
    plan: zarr2.Plan,
    strict: bool,
    checks: list[list[Problem]],
    _after: object,
) -> Path:
    (draft, target), attrs = paths, plan.documents[".zattrs"]
    problems = [*problems_in(attrs), *(problem for found in checks for problem in found)]
    if strict and problems:
        remove(draft)
        damage.refuse_damage(target.name, problems)
    # Another run that ends first takes the staging folder away, with the chunks that this one had there.
    if _finished(target, staging.fingerprint) and is_local(target):
        staging.discard()
        return target
    marks = {"problems": problems_text(problems), VERSION_ATTRIBUTE: FORMAT_VERSION, _FINGERPRINT: staging.fingerprint}
    zarr2.finish(draft, plan.documents | {".zattrs": attrs | marks}, plan.small)
    with writing(target):
        move_into_place(draft, target, overwrite=True) if is_local(target) else remove(target / _UNFINISHED)
    staging.discard()
    return target
