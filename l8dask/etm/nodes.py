"""The paths of a subinterval's tree, and the ways in and out of it that the functions on trees share."""

from __future__ import annotations

from collections.abc import Mapping

import xarray as xr

from l8dask.errors import L8Error

Nodes = dict[str, xr.Dataset]
ROOT, SCENES, GEOLOCATION = "/", "Scenes", "Geolocation"
CALIBRATION, SPACECRAFT, BROWSE = "Calibration", "Spacecraft", "Browse"
MSCD, PCD, METADATA = "MSCD", "PCD", "Metadata"


def format_path(group: str, format_: int) -> str:
    return f"{group}/Format{format_}"


def nodes_of(tree: xr.DataTree) -> Nodes:
    if not isinstance(tree, xr.DataTree) or tree.attrs.get("satellite") != 7:
        raise L8Error(type(tree).__name__, "is not a Landsat 7 subinterval: pass the tree from open_interval")
    nodes = {path: node.to_dataset(inherit=False) for path, node in tree.subtree_with_keys if node.variables}
    nodes.pop(".", None)
    return {ROOT: xr.Dataset(attrs=dict(tree.attrs)), **nodes}


def tree_of(nodes: Mapping[str, xr.Dataset]) -> xr.DataTree:
    return xr.DataTree.from_dict(nodes)


def subject_of(nodes: Mapping[str, xr.Dataset]) -> str:
    return nodes[ROOT].attrs["interval_id"]
