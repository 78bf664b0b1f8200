"""L0Ra and L0Rp as a lazy tree."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from l8dask.base import lazy
from l8dask.base.paths import identity
from l8dask.errors import L8Error, Problem, StorageError
from l8dask.ingest import metadata
from l8dask.interval.counts import COUNTS_TABLES, counts_dtype, counts_to_dataset
from l8dask.interval.nodes import (
    INTERVAL,
    ROOT,
    SCENES,
    Lines,
    Nodes,
    band_attrs,
    band_dataset,
    frame_headers,
    headers_path,
    problems_in,
    problems_text,
    with_attrs,
    with_notes,
)
from l8dask.interval.tables import ANC_TABLES, table_dtype, to_dataset
from l8dask.interval.validity import with_validity
from l8dask.l0r import fileset
from l8dask.l0r.archive import is_archive, unpacked
from l8dask.l0r.finding import files_of
from l8dask.l0r.numbering import renumbered
from l8dask.landsat.bands import BANDS, SENSORS, Band, FrameStatus
from l8dask.landsat.identifiers import COLLECTION_TYPES, EARTH_IMAGING, SIMULATED_STATION, IntervalId
from l8dask.mission.layout import variables_of
from l8dask.storage.h5lines import open_lines
from l8dask.storage.h5table import read_table
from l8dask.storage.hdf5 import Words, open_hdf5

_BLOCK_FRAMES = 1024
_MAX_PROBLEM_BYTES = 256 << 20
_MAX_OFFSETS = 1 << 22


class _Aligned(L8Error):
    """No damage, so the band is not just left out: the dataset is of a form that would be placed wrongly."""


@dataclass(frozen=True)
class Stored:
    """An array in a band file, any window of which can be read by itself."""

    # The band file, or the archive that holds `member`.
    path: Path
    member: str | None
    dataset: str

    @property
    def file(self) -> Path:
        return unpacked(self.path) / self.member if self.member else self.path

    def read(self, scas: range, start: int, stop: int) -> Words:
        """(line, sca, detector)"""
        with open_lines(self.file, self.dataset) as lines:
            return lines.read(scas, start, stop)


def l0r_nodes(path: Path) -> Nodes:
    files = files_of(path)
    if "ANC" not in files:
        raise L8Error(path, "is not an L0R dataset: there is no _ANC.h5 file")
    with open_hdf5(files["ANC"]) as file:
        nodes = {name: _ancillary_table(file, name) for name in ANC_TABLES if name in file}
        nodes |= fileset.with_stored_validity(nodes, file)
        problems, simulated, counts = _extras(files["ANC"], file)
        notes = fileset.stored_notes(file)
    nodes |= counts
    if "MTA" in files:
        with open_hdf5(files["MTA"]) as file:
            found = (name for name in (INTERVAL, SCENES) if name in file and len(file[name]))
            nodes |= {name: to_dataset(name, read_table(file, name, table_dtype(name))) for name in found}
    stem = files["ANC"].name[: -len("_ANC.h5")]
    if INTERVAL not in nodes:
        problems.append(Problem("missing-file", "is not there, so its tables were worked out again", f"{stem}_MTA.h5"))
        known = IntervalId.parse(stem)
        letter = known.letter if known and known.letter in COLLECTION_TYPES else "I"
        nodes |= metadata.describe(nodes, known, letter, known.station if known else "XXX")[1]
    interval = {name: str(variable.values) for name, variable in nodes[INTERVAL].variables.items()}
    attrs = {
        "interval_id": interval["LANDSAT_INTERVAL_ID"] or interval["LANDSAT_CAL_INTERVAL_ID"] or stem,
        "satellite": 8,
        "stage": "l0r",
        "collection_type": interval["COLLECTION_TYPE"] or EARTH_IMAGING,
        "simulated": int(simulated or interval["STATION_ID"] == SIMULATED_STATION),
    }
    if interval["SATELLITE"] not in ("0", "8"):
        raise L8Error(path, f"is of Landsat {interval['SATELLITE']}, and only Landsat 8's L0R is supported")
    nodes = with_notes({**nodes, ROOT: xr.Dataset(attrs=attrs)}, *notes)
    bands = {}
    for sensor, headers in frame_headers(nodes).items():
        lines = Lines(
            headers["frame"].values, headers["time"].values, headers["frame_status"].values & FrameStatus.FILL != 0
        )
        coords = {count: lines.coords(count) for count in (1, 2)}
        for band in (band for band in BANDS.values() if band.sensor.name == sensor):
            if band.name not in files:
                # L0Rp may leave TIRS's secondary rows out.
                problems += [Problem("missing-file", "is not there", fileset.band_file(stem, band))] * (
                    band.number < 16
                )
                continue
            try:
                arrays = _arrays(band, files[band.name], path if is_archive(path) else None, len(lines.frames))
                bands[band.number] = band_dataset(arrays, coords[band.lines_per_frame], band_attrs(band, nodes))
            except (StorageError, _Aligned):
                raise
            except L8Error as error:
                problems.append(Problem("unreadable-file", error.cause, files[band.name].name))
    ordered = {BANDS[number].name: bands[number] for number in sorted(bands)}
    return with_attrs(with_validity(ordered | nodes), problems=problems_text(problems))


def stored_problems(folder: Path) -> list[Problem]:
    """The damage that ingest found, without opening the rest."""
    path = files_of(folder)["ANC"]
    with open_hdf5(path) as file:
        return _problems(path, file[fileset.EXTRAS])


def has_scenes(folder: Path) -> bool:
    with open_hdf5(files_of(folder)["MTA"]) as file:
        return SCENES in file


def _ancillary_table(file: h5py.File, name: str) -> xr.Dataset:
    records = read_table(file, name, table_dtype(name))
    sensor = next((sensor for sensor in SENSORS.values() if name == headers_path(sensor.name)), None)
    return to_dataset(name, records if sensor is None else renumbered(records, sensor))


def _extras(path: Path, file: h5py.File) -> tuple[list[Problem], bool, Nodes]:
    extras = file.get(fileset.EXTRAS)
    if extras is None:
        return [], False, {}
    if extras.attrs["format_version"] > fileset.EXTRAS_VERSION:
        raise L8Error(path, "was written by a later release of l8dask: upgrade to open it")
    counts = {
        name: counts_to_dataset(name, read_table(file, f"{fileset.EXTRAS}/{name}", counts_dtype(name)))
        for name in COUNTS_TABLES
        if name in extras
    }
    return _problems(path, extras), bool(extras.attrs["simulated"]), counts


def _problems(path: Path, extras: h5py.Group) -> list[Problem]:
    try:
        return problems_in({"problems": extras["problems"][:_MAX_PROBLEM_BYTES].tobytes()})
    except (ValueError, TypeError, RecursionError) as error:
        raise L8Error(path, f"its list of problems is damaged: {error}") from error


def _arrays(band: Band, path: Path, archive: Path | None, frames: int) -> dict[str, da.Array]:
    lines, scas = frames * band.lines_per_frame, band.sensor.scas
    chunks = lazy.sizes(lines, _BLOCK_FRAMES * band.lines_per_frame)
    starts, token, arrays = lazy.edges(chunks), tokenize(identity(archive or path, linked=True)), {}
    with open_hdf5(path) as file:
        if _has_offsets(file):
            cause = (
                "its Detector_Offsets are not all zero: its columns were shifted, and only unaligned L0R is supported"
            )
            raise _Aligned(path if archive is None else f"{archive} ({path.name})", cause)
        for variable, width in zip(variables_of(band), (band.detectors, band.vrps), strict=False):
            stored = Stored(archive or path, path.name if archive else None, fileset.DATASETS[variable])
            shape = getattr(file.get(stored.dataset), "shape", None)
            if shape != (scas, lines, width):
                raise L8Error(
                    path, f"{stored.dataset} has the shape {shape}, but the headers call for {scas, lines, width}"
                )
            array = lazy.array_of(
                f"read-{band.name}-{variable}-{token}",
                (chunks, (scas,), (width,)),
                np.uint16,
                lambda index, *_, stored=stored: (Stored.read, stored, range(scas), starts[index], starts[index + 1]),
            )
            arrays[variable] = lazy.remember(array, stored)
    return arrays


def _has_offsets(file: h5py.File) -> bool:
    offsets = file.get("Detector_Offsets")
    if not isinstance(offsets, h5py.Dataset) or not (offsets.id.get_storage_size() or offsets.fillvalue):
        return False
    if offsets.size > _MAX_OFFSETS:
        raise L8Error(file.filename, f"Detector_Offsets has the shape {offsets.shape}, which is no band's")
    return bool(np.any(offsets[()]))
