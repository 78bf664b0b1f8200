"""Lazy views of a subinterval: one WRS scene, and imagery without its margins and fill."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import TaskRef
from dask.tokenize import tokenize

from l8dask import lazy
from l8dask.errors import L8Error
from l8dask.etm import fill
from l8dask.etm import nodes as paths
from l8dask.etm.framing import frames_of_scene
from l8dask.etm.images import DIMS
from l8dask.etm.nodes import Nodes, format_path, nodes_of, subject_of, tree_of
from l8dask.etm.records import MAJOR_FRAME

Masked = TypeVar("Masked", xr.DataTree, xr.Dataset)
# Ephemeris and attitude are interpolated, so a scene keeps points on both sides of it.
_CONTEXT = 2 * MAJOR_FRAME


def scene_place(nodes: Nodes, row: int | None) -> int:
    """The position of a row in the Scenes table. `row` may be left out where there is only one."""
    if paths.SCENES not in nodes:
        raise L8Error(subject_of(nodes), "has no metadata (MTA) file, which is what names its WRS rows")
    rows = nodes[paths.SCENES]["row"].values.tolist()
    if row not in rows and (row is not None or len(rows) != 1):
        wanted = "choose a row" if row is None else f"has no row {row}"
        raise L8Error(subject_of(nodes), f"{wanted}: its rows are {', '.join(map(str, rows)) or 'none'}")
    return 0 if row is None else rows.index(row)


def select_scene(tree: xr.DataTree, row: int | None = None) -> xr.DataTree:
    """The same tree cut to a WRS row: its scans, overlap included, and the records that go with them."""
    nodes = nodes_of(tree)
    place = scene_place(nodes, row)
    scene = nodes[paths.SCENES].isel(row=place)
    row, number = int(scene["row"]), int(scene.get("WRS_SCENE_NO", place + 1))
    if not scene["last_scan"]:
        raise L8Error(subject_of(nodes), f"nothing says which scans belong to row {row}")
    cut = {}
    for path, node in nodes.items():
        if "scan" in node.dims:
            # Each format counts its own scans, and may have begun at another.
            own = nodes.get(format_path(paths.METADATA, node.attrs["format"]))
            framed = own.sel(row=row) if own is not None and row in own["row"] else scene
            cut[path] = node.sel(scan=slice(int(framed["first_scan"]), int(framed["last_scan"])))
    times = np.concatenate([np.zeros(0, "datetime64[ns]"), *(node["time"].values for node in cut.values())])
    times = np.sort(times[~np.isnat(times)])
    for path, node in nodes.items():
        if "row" in node.dims:
            cut[path] = node.isel(row=np.flatnonzero(node["row"].values == row))
        elif "scene" in node.dims:
            cut[path] = node.isel(scene=np.flatnonzero(node["scene"].values == number))
        elif "major_frame" in node.dims and times.size:
            cut[path] = node.isel(
                major_frame=frames_of_scene(node, times[0] - _CONTEXT, times[-1] + _CONTEXT)
            )
        elif "time" in node.dims and times.size:
            cut[path] = node.sel(time=slice(times[0] - _CONTEXT, times[-1] + _CONTEXT))
    kept = {
        path: cut.get(path, node) for path, node in nodes.items() if node.attrs.get("scene", number) == number
    }
    return tree_of({path: node for path, node in kept.items() if node.sizes.get("scan", 1)})


def mask(data: Masked) -> Masked:
    """A tree, or one band's dataset, with images as float32 and NaN for margins and the fill pattern."""
    if isinstance(data, xr.Dataset):
        return _masked(data)
    return tree_of({path: _masked(node) for path, node in nodes_of(data).items()})


def _masked(node: xr.Dataset) -> xr.Dataset:
    if "image" not in node or "offset_lhs" not in node.coords or node["image"].dtype.kind == "f":
        return node
    if single := [dim for dim in DIMS if dim not in node.dims]:
        return _masked(_expanded(node, single)).squeeze(single)
    image = node["image"].transpose(*DIMS).variable
    values = over_scans(node, fill.masked, np.float32, node["filled"].values)
    return node.assign(image=xr.Variable(DIMS, values, image.attrs))


def _expanded(node: xr.Dataset, single: list[str]) -> xr.Dataset:
    """Give back the dimensions that a selection dropped, to the coordinates too."""
    names = {"offset_lhs": DIMS[:2], "offset_rhs": DIMS[:2], "filled": DIMS[:1]}
    coords = {name: node[name].variable.set_dims(dims) for name, dims in names.items()}
    return node.drop_vars(names).expand_dims(single).assign_coords(coords)


def over_scans(node: xr.Dataset, kernel: Callable[..., Any], dtype: Any, *per_scan: np.ndarray) -> da.Array:
    """`kernel(block, left, right, *per_scan, layout)` over whole scans. Integer results have one value a scan."""
    image = node["image"].transpose(*DIMS).chunk({"detector": -1, "sample": -1}).data
    layout = fill.Layout(node["detector"].values, node["sample"].values, node.attrs["line_samples"])
    columns = [node[side].transpose(*DIMS[:2]).values for side in ("offset_lhs", "offset_rhs")] + list(
        per_scan
    )
    name, edges = (
        f"etm-{kernel.__name__}-{tokenize(image.name, columns, layout)}",
        lazy.edges(image.chunks[0]),
    )
    shared = lazy.constant(f"layout-{name}", layout)

    def recipe(block: int, *_: int) -> tuple:
        own = (column[edges[block] : edges[block + 1]] for column in columns)
        return kernel, TaskRef((image.name, block, 0, 0)), *own, TaskRef(shared.key)

    chunks = image.chunks if np.dtype(dtype).kind == "f" else image.chunks[:1]
    return lazy.array_of(name, chunks, dtype, recipe, [image, shared])
