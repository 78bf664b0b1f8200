"""What a station delivered: the files of each interval, indexed, and what their IDFs and checksum lists say."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dask.tokenize import tokenize

from l8dask.base.hashing import md5_of
from l8dask.base.paths import identity
from l8dask.errors import L8Error, Problem
from l8dask.landsat.identifiers import UNKNOWN_STATION, IntervalId
from l8dask.mission import packets
from l8dask.mission.ancillary.timing import read_stamps, vote_on_times
from l8dask.mission.extents import Placed, extent_of, sort_into_intervals
from l8dask.mission.finding import STATION_NAME, Found, could_be_data, files_at, has_station_name, root_file_of
from l8dask.mission.image_header import image_headers
from l8dask.mission.index import FileIndex
from l8dask.mission.index_cache import indexes_of
from l8dask.mission.paperwork import Checksums, Paper, Shelf, claims_of, folder_of, read_papers

_PN_SEQUENCE = "is the recorder's PN test sequence, which holds no instrument data"


@dataclass(frozen=True, eq=False)
class Delivery:
    source: Path
    files: tuple[FileIndex, ...]
    interval_id: IntervalId | None
    letter: str | None
    station: str
    # For each file to check: the checksums that it should have, and who says so.
    checksums: Checksums
    problems: tuple[Problem, ...]
    token: str


@dataclass(eq=False)
class _Pile:
    files: list[FileIndex]
    papers: list[Paper]

    def admits(self, paper: Paper) -> bool:
        return paper.interval is None or all(own.interval in (None, paper.interval) for own in self.papers)

    def may_have(self, name: str) -> bool:
        listed = any(file.name == name for paper in self.papers for file in paper.definition.files)
        return listed or root_file_of(name) in (root_file_of(index.path.name) for index in self.files)


@dataclass(frozen=True, eq=False)
class Contents:
    """A place's intervals, earliest first."""

    deliveries: list[Delivery]
    notes: list[str]
    # What belongs to no one interval.
    problems: list[Problem]


def open_delivery(source: Path) -> Delivery:
    """The mission data of a place that holds one interval."""
    deliveries = sort_deliveries(source, files_at(source)).deliveries
    if len(deliveries) > 1:
        raise L8Error(source, f"mixes intervals: it holds {len(deliveries)}")
    return deliveries[0]


def sort_deliveries(source: Path, found: Found, lenient: bool = True) -> Contents:
    """At least one interval, or a refusal. See `sort_into_intervals` for `lenient`.

    A problem in `found` goes to the interval that has its file, or to all.
    """
    papers, shelf = read_papers(found.files), Shelf(found.files)
    tests = [paper for paper in papers if paper.definition.letter == "P"]
    files, ruined = _mission_files(source, found.files, papers, shelf)
    placed = {place_of(index): index for index in files}
    groups, undated = sort_into_intervals(list(placed), lenient)
    piles = [_Pile([placed[file] for file in group], []) for group in groups or [undated]]
    scraps = [placed[file] for file in undated if groups]
    if len(piles) == 1 and (refusal := next((paper.refusal for paper in papers if paper.refusal), None)):
        raise refusal
    papers = [paper for paper in papers if all(paper.interval != test.interval for test in tests)]
    homeless = _add_papers(piles, papers, shelf, scraps)

    deliveries, names = [], {index.path.name for index in files}
    for pile in piles:
        pile.files.sort(key=files.index)
        own = {index.path.name for index in pile.files}
        known = [problem for problem in found.problems if problem.file in own or problem.file not in names]
        known += [problem for problem in ruined if len(piles) == 1 or pile.may_have(str(problem.file))]
        deliveries.append(_delivery(source, pile, shelf, known))
    problems = [problem for problem in ruined if all(problem not in each.problems for each in deliveries)]
    problems += map(_unused, homeless)
    notes = [f"{scrap.path.name} is left out: it has no frame header, and so no time." for scrap in scraps]
    notes += [f"{test.path.name} is left out: it {_PN_SEQUENCE}." for test in tests]
    return Contents(deliveries, notes, problems)


def _mission_files(
    source: Path, paths: Sequence[Path], papers: Sequence[Paper], shelf: Shelf
) -> tuple[list[FileIndex], list[Problem]]:
    """Those that hold packets, and a problem for each that should and does not."""
    tests = [paper for paper in papers if paper.definition.letter == "P"]
    noise = {file for paper in tests for file in shelf.listed_in(paper)}
    listed = {file for paper in papers if paper.is_idf for file in shelf.listed_in(paper)}
    wanted = [path for path in paths if path in listed or path == source or could_be_data(path.name)]
    indexes = indexes_of([path for path in wanted if path not in noise])
    expected = [index for index in indexes if index.path in listed or has_station_name(index.path.name)]
    some = [index for index in indexes if index.is_mission_data]
    files = [index for index in some if index in expected or _is_no_stray(index)] or some
    if tests and not (files and noise):
        raise L8Error(tests[0].path, _PN_SEQUENCE)
    if not files:
        empty = paths == [source] and not indexes[0].size
        raise L8Error(source, "is empty" if empty else "holds no Landsat 8 mission data: no packet was found")
    idle = [index for index in expected if not index.is_mission_data]
    return files, [Problem("foreign-file", "holds no packet" if i.size else "is empty", i.path.name) for i in idle]


def place_of(index: FileIndex) -> Placed:
    extents = []
    for name, form in packets.FORMATS.items():
        frames = index.frames[name]
        headers = np.ascontiguousarray(frames["header"][frames["present"] & 1 == 1]).view(form.header)[:, 0]
        headers = index.image_headers["frame"] if form is packets.OLI_FORMAT and not len(headers) else headers
        if len(headers):
            extents.append(extent_of(form.sensor, packets.frame_numbers(headers), packets.stamps(headers)))
    span = None
    if not extents and len(index.ancillary):
        times = vote_on_times(read_stamps(index.ancillary))[0]
        span = (float(np.nanmin(times)), float(np.nanmax(times))) if np.isfinite(times).any() else None
    return Placed(root_file_of(index.path.name), tuple(extents), span)


def checksum_problems(path: Path, expected: dict[str, str], known: str | None = None) -> list[Problem]:
    actual = known or md5_of(path)
    return [
        Problem("checksum", f"has the MD5 checksum {actual}, but {witness} says {checksum}", path.name)
        for checksum, witness in expected.items()
        if checksum != actual
    ]


def _is_no_stray(index: FileIndex) -> bool:
    """Any large file holds a few bytes that pass for a packet."""
    return 2 * int(index.junk[:, 1].sum()) < index.size or any(extent.sure for extent in place_of(index).extents)


def _add_papers(piles: list[_Pile], papers: Sequence[Paper], shelf: Shelf, scraps: list[FileIndex]) -> list[Paper]:
    """The files that an IDF lists are of its interval, whatever their frames say. Gives the IDFs that have no data."""
    bundles: dict[object, list[Paper]] = {}
    for paper in papers:
        bundles.setdefault((paper.interval, folder_of(paper.path)), []).append(paper)
    unplaced = []
    for bundle in bundles.values():
        listed = {file for paper in bundle for file in shelf.listed_in(paper)}
        homes = [pile for pile in piles if any(index.path in listed for index in pile.files)]
        if not homes:
            unplaced.append(bundle)
            continue
        home = homes[0]
        for other in homes[1:] if bundle[0].is_idf else ():
            home.files += other.files
            home.papers += other.papers
            piles.remove(other)
        home.papers += bundle
        home.files += [index for index in scraps if index.path in listed]
        scraps[:] = [index for index in scraps if index.path not in listed]
    homeless = []
    for first, *rest in unplaced:
        beside = [pile for pile in piles if folder_of(first.path) in (folder_of(index.path) for index in pile.files)]
        # A checksum list with no data beside it is of something else, such as an archive or a product.
        fitting = beside or (piles if first.is_idf and not shelf.listed_in(first) else [])
        if len(fitting) == 1 and fitting[0].admits(first):
            fitting[0].papers += [first, *rest]
        elif first.is_idf:
            homeless.append(first)
    return homeless


def _unused(idf: Paper) -> Problem:
    if idf.definition.damage:
        return Problem("unreadable-file", idf.definition.damage, idf.path.name)
    return Problem("missing-file", "none of its interval's data is there", idf.path.name)


def _delivery(source: Path, pile: _Pile, shelf: Shelf, known: list[Problem]) -> Delivery:
    files, definitions = tuple(pile.files), [paper.definition for paper in pile.papers]
    checksums, problems = claims_of(pile.papers, shelf)
    interval_id = next((each.interval_id for each in definitions if each.interval_id), None)
    letter = next((each.letter for each in definitions if each.letter), None)
    station = interval_id.station if interval_id else _station(files)
    unique = tuple(dict.fromkeys([*known, *problems, *_missing_end(files)]))
    claimed = {str(path): claims for path, claims in checksums.items()}
    token = tokenize([identity(index.path) for index in files], repr((interval_id, letter, claimed, unique)))
    return Delivery(source, files, interval_id, letter, station, checksums, unique, token)


def _missing_end(files: Sequence[FileIndex]) -> Iterator[Problem]:
    """The image header says how many frames OLI will take."""
    announced = [int(header.frame["image"]["length_of_image"]) for header in image_headers(files) if header.passes]
    if not announced:
        return
    last, name = max(((_last_oli_frame(index), index.path.name) for index in files), key=lambda pair: pair[0])
    if last < announced[0]:
        message = f"the delivery is incomplete: its image header announces {announced[0]} frames"
        yield Problem("incomplete", message, name, None, "OLI", (last + 1, announced[0]))


def _last_oli_frame(index: FileIndex) -> int:
    """Frames whose headers are ruined count too, where they follow the last good one."""
    extent = next((extent for extent in place_of(index).extents if extent.sensor == "OLI"), None)
    if extent is None or not (index.frames["OLI"]["present"] & 1).any():
        return 0
    numbers = np.ascontiguousarray(index.frames["OLI"]["header"]).view(packets.OLI_FRAME_HEADER)["frame_number"][:, 0]
    after = numbers[np.flatnonzero(numbers == extent.last)[-1] + 1 :]
    return extent.last + int(np.count_nonzero((after < extent.first) | (after > extent.last)))


def _station(files: tuple[FileIndex, ...]) -> str:
    matches = (STATION_NAME.fullmatch(index.path.name) for index in files)
    stations = Counter(match["station"].upper() for match in matches if match and match["station"])
    return stations.most_common(1)[0][0] if stations else UNKNOWN_STATION
