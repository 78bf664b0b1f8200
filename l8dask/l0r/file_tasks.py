"""The graph that stages an L0R dataset's files.

Where a sensor's arrays come straight from mission data, one task decodes a run, checks its CRCs and
compresses every band. Otherwise each block of each band is compressed as it arrives.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from l8dask.base import lazy
from l8dask.base.checksums import checksum_text
from l8dask.base.compact import Compact
from l8dask.errors import L8Error, Problem
from l8dask.ingest import damage
from l8dask.ingest.frame_source import Decoded, FrameSource, check_run
from l8dask.ingest.headers import DECODED_MEMBERS
from l8dask.ingest.scores import COUNTED_MEMBERS, recount
from l8dask.interval.nodes import ROOT, headers_path, problems_in, problems_text, with_attrs, with_data
from l8dask.l0r import fileset
from l8dask.l0r.compressor import Compressor
from l8dask.landsat.bands import BANDS, BY_NAME, Band
from l8dask.mission import layout
from l8dask.mission.runs import Batch, Run
from l8dask.storage import hdf5
from l8dask.storage.assembly import Assembly, assembling
from l8dask.storage.output import opened
from l8dask.storage.parts import put_part
from l8dask.storage.publishing import Files
from l8dask.storage.staging import Staging, checksum_piece

_BLOCK_FRAMES = 1024


@dataclass(frozen=True, eq=False)
class _Tables(Compact):
    """All but the pixels, with a blank for each lazy variable."""

    TABLES = ("nodes", "places")
    nodes: dict[str, xr.Dataset]
    stem: str
    places: dict[str, damage.FramePlaces]
    recount: bool
    strict: bool


def stage_files(nodes: Mapping[str, xr.Dataset], stem: str, staging: Staging, whole: bool, strict: bool) -> Delayed:
    """Gives `Files`. The metadata of a `whole` interval is counted again from its frames."""
    ready, done = opened(staging), staging.names()
    token = str(ready.key).removeprefix("stage-")
    sources = damage.sources_of(nodes)
    bands = fileset.bands_in(nodes)
    for band in bands:
        _check_shapes(band, nodes)
    fused = {name: source for name, source in sources.items() if _is_untouched(source, nodes)}
    tasks, needs, after = [], [ready], {}
    for name, source in fused.items():
        numbers = tuple(band.number for band in bands if band.sensor.name == name)
        needs.append(source.stored_runs)
        for index, start in enumerate(lazy.edges(source.chunks)[:-1]):
            arguments = (source.run(index), source.statuses[index], numbers, index, start)
            kind = lazy.Urgent if name == "OLI" and source.chunks[index] > _BLOCK_FRAMES // 2 else Task
            tasks.append(kind((f"ingest-{name}-{token}", index), _ingest_run, TaskRef(ready.key), *arguments))
    for band in bands:
        name = band.sensor.name
        if checksum_piece(band.name) in done:
            keys, count = [], 0
        elif name in fused:
            count = len(fused[name].chunks)
            keys = [(f"ingest-{name}-{token}", index) for index in range(count)]
        else:
            chunks = (_BLOCK_FRAMES * band.lines_per_frame, -1, -1)
            arrays = [
                da.asarray(nodes[band.name][variable].data).rechunk(chunks) for variable in layout.variables_of(band)
            ]
            needs += arrays
            count = arrays[0].numblocks[0]
            keys = [(f"compress-{band.name}-{token}", k) for k in range(count) if f"{band.name}-{k}" not in done]
            for key in keys:
                blocks = List(*(TaskRef((array.name, key[1], 0, 0)) for array in arrays))
                tasks.append(Task(key, _put_blocks, TaskRef(ready.key), band.name, key[1], key[1] * chunks[0], blocks))
        content = partial(hdf5.content, partial(fileset.lay_out_band, band, nodes[band.name].sizes["frame"]))
        after[Assembly(band.name, tuple(f"{band.name}-{k}" for k in range(count)), content, band.number == 8)] = keys
    tasks += assembling(staging, ready, after)
    checksums = tasks[-1].ref()

    blanked, pending = _split_lazy(nodes, fused, whole)
    checks = damage.checksum_checks(sources.values())
    places = {name: damage.FramePlaces.within(source) for name, source in sources.items()}
    tasks.append(
        Task(
            f"describe-{token}",
            _describe,
            _Tables(blanked, stem, places, whole, strict),
            staging.fingerprint,
            (tuple(pending), tuple(fused)),
            List(*(TaskRef((array.name, *(0,) * array.ndim)) for array in pending.values())),
            List(
                *(
                    List(*(TaskRef((f"ingest-{name}-{token}", k)) for k in range(len(source.chunks))))
                    for name, source in fused.items()
                )
            ),
            List(*(TaskRef(check.key) for check in checks)),
        )
    )
    tasks.append(Task(f"list-{token}", _listed, stem, TaskRef(tasks[-1].key), checksums))
    return lazy.ending_in(tasks, [*needs, *pending.values(), *checks])


def _check_shapes(band: Band, nodes: Mapping[str, xr.Dataset]) -> None:
    node, headers = nodes[band.name], nodes.get(headers_path(band.sensor.name))
    frames = node["frame"].values[:: band.lines_per_frame]
    lines = len(frames) * band.lines_per_frame
    if headers is None or not len(frames) or not np.array_equal(frames, headers["frame"].values):
        raise L8Error(band.name, "must have the same frames as its sensor's frame headers, and at least one")
    if (np.diff(frames) > 1).any():
        raise L8Error(band.name, "has gaps in its frames: fill the interval first")
    for variable, width in zip(layout.variables_of(band), (band.detectors, band.vrps), strict=False):
        array = node.get(variable)
        if array is None or array.dims[:2] != ("frame", "sca") or array.shape != (lines, band.sensor.scas, width):
            raise L8Error(band.name, f"L0R needs the whole of `{variable}`, as (frame, sca, detector)")
        if array.dtype != np.uint16:
            raise L8Error(band.name, f"L0R holds counts as uint16, but `{variable}` is {array.dtype}")


def _is_untouched(source: FrameSource, nodes: Mapping[str, xr.Dataset]) -> bool:
    headers = nodes[headers_path(source.sensor)]
    arrays: dict[Any, xr.DataArray] = {name: headers[name] for name in DECODED_MEMBERS[source.sensor].names or ()}
    for band in fileset.bands_in(nodes):
        if band.sensor.name == source.sensor:
            arrays |= {(band.number, name): nodes[band.name][name] for name in layout.variables_of(band)}
    origins = {view: lazy.origin_of(array.data, Decoded) for view, array in arrays.items()}
    return all(origin and origin.source is source and origin.view == view for view, origin in origins.items())


def _split_lazy(
    nodes: Mapping[str, xr.Dataset], fused: Mapping[str, FrameSource], whole: bool
) -> tuple[dict[str, xr.Dataset], dict[tuple[str, str], da.Array]]:
    """The tables with their lazy variables blanked, and those of them that nothing else will give."""
    given = {(headers_path(sensor), name) for sensor in fused for name in DECODED_MEMBERS[sensor].names or ()}
    given |= {(path, name) for path, names in COUNTED_MEMBERS.items() for name in names if whole}
    bands = {band.name for band in fileset.bands_in(nodes)}
    blanked, pending = {}, dict[tuple[str, str], da.Array]()
    for path, node in nodes.items():
        if path in bands:
            blanked[path] = xr.Dataset()
            continue
        arrays = {str(name): v.data for name, v in node.variables.items() if isinstance(v._data, da.Array)}
        blanks = {name: _blank(array) for name, array in arrays.items()}
        blanked[path] = with_data(node, blanks) if blanks else node.copy()
        # It names the file that xarray opened, which would pass for an input.
        blanked[path].encoding = {}
        pending |= {(path, name): a.rechunk(-1) for name, a in arrays.items() if (path, name) not in given}
    return blanked, pending


def _blank(array: da.Array) -> Any:
    """Lazy zeros weigh nothing in the graph, but take longer to make."""
    return (np.zeros if array.nbytes < 1 << 20 else partial(da.zeros, chunks=-1))(array.shape, dtype=array.dtype)


def _ingest_run(
    staging: Staging, run: Run, status: np.ndarray, numbers: Sequence[int], index: int, start: int
) -> np.ndarray:
    """Stage a part for each band, and give the run's `DECODED_MEMBERS`."""
    marker = f"{run.sensor}-{index}"
    if staging.has(marker):
        return np.frombuffer(staging.read(marker), DECODED_MEMBERS[run.sensor])
    compressors = [Compressor(BANDS[number], start, len(run)) for number in numbers]

    def compress(batch: Batch) -> None:
        for compressor in compressors:
            compressor.add(batch)

    members = check_run(run, status, compress).members
    for compressor in compressors:
        put_part(staging, f"{compressor.band.name}-{index}", compressor.chunks)
    staging.put(marker, [members.tobytes()])
    return members


def _put_blocks(staging: Staging, band: str, index: int, line: int, blocks: Sequence[np.ndarray]) -> None:
    chunks = [hdf5.encode_lines(block, array, line) for array, block in enumerate(blocks)]
    put_part(staging, f"{band}-{index}", {key: chunk for some in chunks for key, chunk in some.items()})


def _describe(
    tables: _Tables,
    fingerprint: str,
    labels: tuple[Sequence[tuple[str, str]], Sequence[str]],
    values: Sequence[np.ndarray],
    members: Sequence[Sequence[np.ndarray]],
    checks: Sequence[Sequence[Problem]],
) -> dict[str, bytes]:
    """The ANC file, then the MTA file."""
    nodes, stem = dict(tables.nodes), tables.stem
    variables, sensors = labels
    for (path, name), value in zip(variables, values, strict=True):
        nodes[path] = with_data(nodes[path], {name: value})
    for sensor, runs in zip(sensors, members, strict=True):
        joined, path = np.concatenate(runs), headers_path(sensor)
        nodes[path] = with_data(nodes[path], {name: joined[name] for name in joined.dtype.names or ()})
    if tables.recount:
        nodes |= recount(nodes)
    problems = [*problems_in(nodes[ROOT].attrs), *(problem for found in checks for problem in found)]
    for sensor, places in tables.places.items():
        headers = nodes[headers_path(sensor)]
        problems += damage.decoding_problems(sensor, headers["frame"].values, headers, places)
    if tables.strict:
        damage.refuse_damage(stem, problems)
    nodes = with_attrs(nodes, problems=problems_text(problems))
    return {
        f"{stem}_ANC.h5": fileset.ancillary_file(nodes, fingerprint),
        f"{stem}_MTA.h5": fileset.metadata_file(nodes, stem),
    }


def _listed(stem: str, small: dict[str, bytes], checksums: Mapping[str, str]) -> Files:
    anc, mta = ({name: hashlib.md5(content, usedforsecurity=False).hexdigest()} for name, content in small.items())
    bands = {fileset.band_file(stem, BY_NAME[name]): name for name in checksums}
    listing = checksum_text(anc | dict(zip(bands, checksums.values(), strict=True)) | mta)
    return {**bands, **small, f"{stem}_MD5.txt": listing.encode()}
