"""QA_PIXEL as a dask graph: three light passes over the blocks, with the scene's statistics between them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add, getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.task_spec import DataNode, List, Task, TaskRef

from l8dask.base import lazy
from l8dask.errors import L8Error
from l8dask.geometry.mapgrid import MapGrid
from l8dask.landsat.bands import BY_NAME
from l8dask.scene.constants import series_dim, sun_of, with_constants_loaded, without_constants
from l8dask.scene.coordinates import DIMS, epsg_of, is_geographic, on_grid_of
from l8dask.scene.quality import bits, probability, scene_pass, screening
from l8dask.scene.quality.lighting import VIEW_STEP, Lighting
from l8dask.scene.record import record_of
from l8dask.scene.restoring import as_integers, as_made, has_suspects
from l8dask.scene.scaling import BAND_NAMES, MIN_DN, physical_block, scaling_of, to_dn

_BLOCK = 2048
_MAX_BLOCKS = 1024  # each carries its own histograms, so smaller blocks than this allows are merged
_CIRRUS, _THERMAL = "B9", "B10"
_USED = (*screening.BANDS_NEEDED, _CIRRUS, _THERMAL)


@dataclass(frozen=True, eq=False)
class Assessment:
    """Compute the two together, and the scene is read once."""

    qa: xr.DataArray
    cover: Delayed  # of a CloudCover


def pixel_quality(
    scene: xr.Dataset, *, cloud_dilation: int = 1, shadow_dilation: int = 3, cirrus: bool = False, shadow_step: int = 2
) -> xr.DataArray:
    """QA_PIXEL by CFMask, lazily, for a scene from `resample` or `open_l1` in any quantity.

    Each scene of a series is assessed alone. The dilations are in pixels. `cirrus` lets band 9 count towards cloud.
    Potential shadow is found on every `shadow_step`th line and sample: 1 is exact, and slower.
    """
    options: dict[str, Any] = {"cloud_dilation": cloud_dilation, "shadow_dilation": shadow_dilation}
    options |= {"cirrus": cirrus, "shadow_step": shadow_step}
    scene = with_constants_loaded(scene)
    dim = series_dim(scene) or next(
        (dim for name in _bands_in(scene) for dim in scene[name].dims if dim not in DIMS), None
    )
    if dim is None:
        return assess(scene, **options).qa
    dates = [pixel_quality(scene.isel({dim: index}), **options).variable for index in range(scene.sizes[dim])]
    return _labelled(xr.Variable.concat(dates, dim), scene)


def assess(
    scene: xr.Dataset, *, cloud_dilation: int = 1, shadow_dilation: int = 3, cirrus: bool = False, shadow_step: int = 2
) -> Assessment:
    """`pixel_quality`, and the cloud cover from the same tasks."""
    for option, value, least in (
        ("cloud_dilation", cloud_dilation, 0),
        ("shadow_dilation", shadow_dilation, 0),
        ("shadow_step", shadow_step, 1),
    ):
        if not isinstance(value, int | np.integer) or not least <= value <= 100:
            raise L8Error(option, f"is {value!r}, and must be a whole number from {least} to 100")
    record = record_of(scene)
    if record is not None and (place := getattr(record.origin, "place", None)) is not None:
        options = {"cloud_dilation": cloud_dilation, "shadow_dilation": shadow_dilation, "shadow_step": shadow_step}
        whole = place.gather([assess(each, cirrus=cirrus, **options).qa.data for each in place.scenes()], 1)
        cut = on_grid_of(xr.DataArray(whole, {dim: place.coords[dim] for dim in DIMS}, DIMS), scene)
        if cut is not None:
            qa = _with_later_mask(cut.data, scene)
            return Assessment(_labelled(xr.Variable(DIMS, qa), scene), cover_in(qa))
    present = [name for name in _bands_in(scene) if scene[name].ndim == 2]
    if not present or not scene[present[0]].size:
        raise L8Error("scene", "has no 30 m band with pixels along y and x")
    if can_assess(scene):
        if cirrus and _CIRRUS not in present:
            raise L8Error("scene", "has no band 9, which the cirrus test needs")
        bands = _dn_arrays(scene, [name for name in _USED if name in present])
        qa, cover = _cfmask(scene, bands, (cloud_dilation, shadow_dilation), cirrus, int(shadow_step))
    else:
        names = [name for name in present if name in _USED] or present
        # TIRS makes no fill where there is OLI: it may be absent from any part of the ground.
        bands = _dn_arrays(scene, [name for name in names if name != _THERMAL] or names)
        qa = da.map_blocks(bits.unassessed_block, *bands.values(), meta=np.empty((0, 0), np.uint16))
        cover = lazy.task("cloud-cover-not-calculated", scene_pass.CloudCover)
    return Assessment(_labelled(xr.Variable(DIMS, qa), scene), cover)


def _with_later_mask(qa: da.Array, scene: xr.Dataset) -> da.Array:
    """A mask that comes from the ground around a box, with fill where the box's first band has been blanked since."""
    name = next(iter(_bands_in(scene)), None)
    made = None if name is None else as_made(scene, name)
    if made is None or made.data.name == getattr(scene[name].data, "name", None):
        return qa
    given, original = (to_dn(band).transpose(*DIMS).data for band in (scene[name], made))
    return da.where((given == 0) & (original != 0), np.uint16(bits.PixelFlag.FILL), qa)


def can_assess(scene: xr.Dataset) -> bool:
    """Whether it has daylight, and the bands that CFMask cannot do without."""
    return set(screening.BANDS_NEEDED) <= set(_bands_in(scene)) and sun_of(scene, "sun_elevation") > 0


def cover_in(qa: da.Array) -> Delayed:
    """The CloudCover of a QA_PIXEL that is made already."""
    tallies = [
        Task((f"tally-{qa.name}", *at), scene_pass.tally_quality, TaskRef((qa.name, *at)))
        for at in np.ndindex(qa.numblocks)
    ]
    total = Task(f"counts-{qa.name}", _total, *(task.ref() for task in tallies))
    return lazy.ending_in([*tallies, total, Task(f"cover-{qa.name}", scene_pass.cover_of, total.ref())], [qa])


def _bands_in(scene: xr.Dataset) -> list[str]:
    return [name for name in BAND_NAMES if name in scene and name != "B8" and set(scene[name].dims) >= set(DIMS)]


def _labelled(qa: xr.Variable, scene: xr.Dataset) -> xr.DataArray:
    coords = {name: coord for name, coord in scene.coords.variables.items() if set(coord.dims) <= set(qa.dims)}
    return without_constants(xr.DataArray(qa.data, coords, qa.dims, "QA_PIXEL", bits.flag_attrs()))


def _dn_arrays(scene: xr.Dataset, names: list[str]) -> dict[str, da.Array]:
    arrays = [to_dn(scene[name].transpose(*DIMS)).data for name in names]
    arrays = [array if isinstance(array, da.Array) else da.from_array(array, _BLOCK) for array in arrays]
    first = arrays[0]
    if first.npartitions > _MAX_BLOCKS or not all(map(all, first.chunks)):
        first = first.rechunk(_BLOCK)
    return {name: array.rechunk(first.chunks) for name, array in zip(names, arrays, strict=True)}


def _scaling(scene: xr.Dataset, bands: dict[str, da.Array], cirrus: bool) -> screening.Scaling:
    reflectance = np.zeros((7, 2))
    for index, name in enumerate((*screening.BANDS_NEEDED, _CIRRUS)):
        if name in bands:
            attrs = scaling_of(scene[name], "reflectance")
            reflectance[index] = attrs["reflectance_mult"], attrs["reflectance_add"]
    reflectance /= math.sin(math.radians(sun_of(scene, "sun_elevation")))
    table = np.full(65536, screening.UNKNOWN, np.uint16)
    if _THERMAL in bands:
        attrs = {**scaling_of(scene[_THERMAL], "brightness_temperature"), "quantity": "dn"}
        # The lowest DN is 148 K, which nothing on Earth is: it is what a band with no signal is held to.
        kelvin = np.nan_to_num(physical_block(np.arange(MIN_DN + 1, 65536), attrs, "brightness_temperature"))
        table[MIN_DN + 1 :] = np.rint(100 * kelvin).clip(0, screening.TEMPERATURES - 1)
    return screening.Scaling(reflectance.astype(np.float32), table, cirrus)


def _lighting(scene: xr.Dataset) -> Lighting:
    epsg = epsg_of(scene)
    y, x = (scene[dim].values for dim in DIMS)
    if is_geographic(epsg):
        raise L8Error("scene", "is in degrees: make the cloud mask before reprojecting, and reproject that too")
    spacing = float(y[1] - y[0]) if y.size > 1 else -30.0, float(x[1] - x[0]) if x.size > 1 else 30.0
    lon, lat = MapGrid(epsg, 0, 0, 1, 1).to_lonlat(x.mean(), y.mean())
    sun = sun_of(scene, "sun_azimuth"), sun_of(scene, "sun_elevation")
    return Lighting.of(epsg, float(lon), float(lat), spacing, *sun)


def _total(*parts: Any) -> Any:
    return reduce(add, parts)


def _lattice(block: Any, origin: tuple[int, int]) -> Any:
    # A copy, so that the block can be released.
    return block[-origin[0] % VIEW_STEP :: VIEW_STEP, -origin[1] % VIEW_STEP :: VIEW_STEP].copy()


def _screen_trusted(
    marks: Any, used: int, scaling: screening.Scaling, origin: tuple[int, int], step: int, *bands: Any
) -> tuple[Any, ...]:
    """`screen` without the pixels that QA_SUSPECT marks in a band that is used, and then those pixels, packed."""
    if marks is None or not (doubted := marks & used != 0).any():
        return *screening.screen(scaling, origin, step, *bands), None
    unassessed = np.packbits(doubted & np.all(bands[:-1], axis=0))
    return *screening.screen(scaling, origin, step, bands[0] * ~doubted, *bands[1:]), unassessed


def _cfmask(
    scene: xr.Dataset, bands: dict[str, da.Array], dilations: tuple[int, int], cirrus: bool, step: int
) -> tuple[da.Array, Delayed]:
    scaling, sunlight = _scaling(scene, bands, cirrus), _lighting(scene)
    # Blue stands in for an absent band, whose scaling then makes nothing of it.
    inputs = [bands.get(name, bands["B2"]) for name in _USED]
    chunks = inputs[0].chunks
    views = []
    if "VAA" in scene and "VZA" in scene:
        views = [da.asarray(scene[name].transpose(*DIMS).data).rechunk(chunks) for name in ("VAA", "VZA")]
    suspect = [as_integers(scene, "QA_SUSPECT").rechunk(chunks)] if has_suspects(scene) else []
    used = sum(1 << BY_NAME[name].number - 1 for name in bands)
    names = [array.name for array in inputs + views + suspect]
    token = tokenize(names, list(bands), vars(scaling), vars(sunlight), step)
    lines, samples = map(lazy.edges, chunks)
    blocks = list(np.ndindex(*inputs[0].numblocks))
    tasks: list[Any] = [DataNode(f"qa-scaling-{token}", scaling)]
    scaled = tasks[0].ref()

    def once(name: str, function: Callable[..., Any], *args: Any) -> TaskRef:
        tasks.append(lazy.Urgent(f"qa-{name}-{token}", function, *args))
        return TaskRef(tasks[-1].key)

    def each(name: str, call: Callable[[Any], tuple[Any, ...]]) -> dict[Any, TaskRef]:
        tasks.extend(lazy.Urgent((f"qa-{name}-{token}", *block), *call(block)) for block in blocks)
        return {block: TaskRef((f"qa-{name}-{token}", *block)) for block in blocks}

    def origin(block: Any) -> tuple[int, int]:
        return lines[block[0]], samples[block[1]]

    def nested(refs: dict[Any, TaskRef]) -> List:
        return List(*(List(*(refs[i, j] for j in range(len(chunks[1])))) for i in range(len(chunks[0]))))

    def part(name: str, index: int) -> dict[Any, TaskRef]:
        return each(name, lambda b: (getitem, screened[b], index))

    def view(name: str, array: da.Array) -> TaskRef:
        sampled = each(name, lambda b: (_lattice, TaskRef((array.name, *b)), origin(b)))
        return once(f"{name}-whole", np.block, nested(sampled))

    def screening_of(b: Any) -> tuple[Any, ...]:
        marks = TaskRef((suspect[0].name, *b)) if suspect else None
        return _screen_trusted, marks, used, scaled, origin(b), step, *(TaskRef((a.name, *b)) for a in inputs)

    screened = each("screen", screening_of)
    unassessed = part("unassessed", 4) if suspect else {}
    pixels, skies, nir, swir = map(part, ("pixels", "sky", "nir", "swir"), range(4))
    background = once("background", probability.background_of, scaled, once("skies", _total, *skies.values()))
    histograms = each("probabilities", lambda b: (probability.clear_probabilities, pixels[b], background))
    thresholds = once("thresholds", probability.thresholds_of, once("histograms", _total, *histograms.values()))
    classified = each("classify", lambda b: (probability.classify, pixels[b], background, thresholds))
    counts = once("counts", _total, *each("tally", lambda b: (scene_pass.tally, classified[b])).values())
    cover = once("cover", scene_pass.cover_of, counts, background)
    deep = [
        once(f"basins-{name}", scene_pass.basins_of, band, nested(levels), scaled, background, counts)
        for band, (name, levels) in enumerate({"nir": nir, "swir": swir}.items())
    ]
    lighting = once("lighting", sunlight.seen_from, *map(view, ("vaa", "vza"), views)) if views else sunlight
    classes = once("shadows", scene_pass.with_shadows, nested(classified), *deep, step, background, counts, lighting)
    layer = f"qa-{token}"
    graph = lazy.graph_of(layer, tasks, inputs + views + suspect)
    qa = lazy.array_of(
        f"QA_PIXEL-{tokenize(token, dilations)}",
        chunks,
        np.uint16,
        lambda i, j: (
            bits.quality_block,
            classes,
            (lines[i], lines[i + 1]),
            (samples[j], samples[j + 1]),
            dilations,
            _CIRRUS in bands,
            unassessed.get((i, j)),
        ),
        [Delayed(classes.key, graph, layer=layer)],
    )
    return qa, Delayed(cover.key, graph, layer=layer)
