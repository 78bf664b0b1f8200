"""Between a Level-1 band's DN and radiance, reflectance or brightness temperature."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from numpy.typing import NDArray

from l8dask.base.jit import lean_kernel
from l8dask.errors import L8Error
from l8dask.landsat.bands import LEVEL1_BANDS, THERMAL
from l8dask.scene.constants import (
    doubt_shared_constants,
    factor_of,
    own_quantity,
    quantity_coords,
    quantity_labels,
    quantity_of,
    series_dim,
    with_constants_loaded,
)
from l8dask.scene.coordinates import placed

MIN_DN, MAX_DN = 1, 65535
REFLECTANCE_MULT, REFLECTANCE_ADD = 2e-5, -0.1
THERMAL_MULT, THERMAL_ADD = 3.342e-4, 0.1
# K1 and K2 of Landsat 8, as the USGS's products give them.
THERMAL_CONSTANTS = {10: (774.8853, 1321.0789), 11: (480.8883, 1201.1442)}
UNITS = {"dn": "1", "radiance": "W m-2 sr-1 um-1", "reflectance": "1", "brightness_temperature": "K"}
BAND_NAMES = tuple(f"B{number}" for number in LEVEL1_BANDS)
CONVERSION = "converted"  # what the names of its tasks begin with
_NEEDS = {
    "dn": (),
    "radiance": ("radiance_mult", "radiance_add"),
    "reflectance": ("reflectance_mult", "reflectance_add"),
    "brightness_temperature": ("radiance_mult", "radiance_add", "k1", "k2"),
}


def band_attrs(
    band: int,
    *,
    solar_irradiance: float | None = None,
    earth_sun_distance: float | None = None,
    k1: float | None = None,
    k2: float | None = None,
    radiance_mult: float = THERMAL_MULT,
    radiance_add: float = THERMAL_ADD,
    reflectance_mult: float = REFLECTANCE_MULT,
    reflectance_add: float = REFLECTANCE_ADD,
) -> dict[str, float]:
    """The MTL's factors. A reflective band needs the first two options and takes the last two."""
    if band in THERMAL:
        nominal_k1, nominal_k2 = THERMAL_CONSTANTS[band]
        return {
            "radiance_mult": float(radiance_mult),
            "radiance_add": float(radiance_add),
            "k1": float(k1 or nominal_k1),
            "k2": float(k2 or nominal_k2),
        }
    if not solar_irradiance or not earth_sun_distance:
        raise L8Error(f"B{band}", "its scaling needs the solar irradiance and the Earth-sun distance")
    white = float(solar_irradiance / (math.pi * earth_sun_distance**2))  # the radiance of reflectance 1
    return {
        "radiance_mult": reflectance_mult * white,
        "radiance_add": reflectance_add * white,
        "reflectance_mult": float(reflectance_mult),
        "reflectance_add": float(reflectance_add),
    }


@lean_kernel
def _quantise(values: NDArray[np.float32], gain: np.float32, offset: np.float32, out: Any) -> None:
    low, high = np.float32(MIN_DN), np.float32(MAX_DN)
    for i in range(values.size):
        level = values[i] * gain + offset
        held = level if level > low else low
        held = held if held < high else high
        out[i] = np.int32(held) if level == level else np.int32(0)


def _factors(attrs: Mapping[str, Any], quantity: str) -> tuple[float, float]:
    kind = "reflectance" if quantity == "reflectance" else "radiance"
    # The USGS gives a gain of 0 to a band that it could not calibrate.
    unknown = quantity == "brightness_temperature" and not (attrs["k1"] and attrs["k2"])
    return math.nan if unknown else attrs[f"{kind}_mult"] or math.nan, attrs[f"{kind}_add"]


def dn_block(values: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[np.uint16]:
    """DN for a numpy block of a band with these attributes: held to 1…65535, with NaN as 0."""
    quantity = attrs["quantity"]
    if quantity == "dn":
        if values.dtype == np.uint16:
            return values
        # Masking turns DN into floats, in which both NaN and 0 are fill.
        values, mult, add = np.where(values == 0, np.nan, values), 1.0, 0.0
    else:
        mult, add = _factors(attrs, quantity)
    if quantity == "brightness_temperature":
        values = _radiance_at(values, attrs)
    flat = np.ascontiguousarray(values, np.float32).reshape(-1)
    flat.flags.writeable = False  # on this view only; one array type means one compilation
    out = np.empty(flat.size, np.uint16)
    _quantise(flat, np.float32(1 / mult), np.float32(0.5 - add / mult), out)
    return out.reshape(values.shape)


def _radiance_at(kelvin: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        return attrs["k1"] / np.expm1(attrs["k2"] / np.maximum(kelvin, 0, dtype=np.float64))


def physical_block(values: NDArray[Any], attrs: Mapping[str, Any], quantity: str) -> NDArray[np.float32]:
    """A numpy block of a band with these attributes as another quantity, with NaN for fill."""
    source = attrs["quantity"]
    if source == "dn":
        levels = np.where(values == 0, np.nan, values)
    else:
        mult, add = _factors(attrs, source)
        linear = _radiance_at(values, attrs) if source == "brightness_temperature" else values
        levels = (linear.astype(np.float64, copy=False) - add) / mult
    mult, add = _factors(attrs, quantity)
    result = levels * mult + add
    if quantity == "brightness_temperature":
        with np.errstate(divide="ignore", invalid="ignore"):
            result = attrs["k2"] / np.log1p(attrs["k1"] / np.maximum(result, 0))
    return result.astype(np.float32)


def scaling_of(band: xr.DataArray, target: str = "dn") -> dict[str, Any]:
    """The quantity and the factors that take a band of one scene to `target`. A band that has lost them is refused."""
    source = quantity_of(band)
    if source not in UNITS:
        raise L8Error(band.name or "band", f"its quantity is {source!r}, not one of {list(UNITS)}")
    scaling: dict[str, Any] = {"quantity": source}
    for key in (*_NEEDS[source], *_NEEDS[target]):
        scaling[key] = factor_of(band, key)
        if scaling[key] is None:
            raise L8Error(band.name or "band", f"has no {key}, so {source} cannot become {target}")
    return scaling


def quantity_attrs(quantity: str) -> dict[str, Any]:
    """What says that a band holds this quantity."""
    return {"quantity": quantity, "units": UNITS[quantity], **placed(0 if quantity == "dn" else math.nan)}


def _values_as(band: xr.DataArray, target: str) -> xr.Variable:
    if (dim := series_dim(band)) is not None:
        dates = [_values_as(band.isel({dim: index}), target) for index in range(band.sizes[dim])]
        return xr.Variable.concat(dates, dim).transpose(*band.dims)  # type: ignore[arg-type]
    values, dtype = band.variable, np.uint16 if target == "dn" else np.float32
    # rioxarray's mark, where the user has chosen a fill value of their own.
    fill = band.attrs.get("_FillValue", math.nan)
    if np.isfinite(fill) and (fill or quantity_of(band) != "dn"):
        values = values.where(values != fill)
    if quantity_of(band) == target and (target != "dn" or values.dtype == dtype):
        return values
    scaling = scaling_of(band, target)
    block = (
        partial(dn_block, attrs=scaling) if target == "dn" else partial(physical_block, attrs=scaling, quantity=target)
    )
    if isinstance(values.data, da.Array):
        meta = np.empty((0,) * band.ndim, dtype)
        name = f"{CONVERSION}-{tokenize(values.data.name, scaling, target)}"
        return xr.Variable(band.dims, da.map_blocks(block, values.data, name=name, dtype=dtype, meta=meta))
    return xr.Variable(band.dims, block(values.values))


def _band_as(band: xr.DataArray, target: str) -> xr.Variable:
    values = _values_as(band, target)
    attrs = {key: value for key, value in band.attrs.items() if key != "_FillValue"} | quantity_attrs(target)
    kept = band.encoding if values is band.variable else {}
    return xr.Variable(band.dims, values.data, attrs, {key: kept[key] for key in kept if key != "grid_mapping"})


def to_dn(band: xr.DataArray) -> xr.DataArray:
    """The band as uint16 DN, lazily if it is lazy."""
    coords: dict[Any, Any] = {
        **band.drop_vars(quantity_labels(band)).coords,
        **quantity_coords({str(band.name): "dn"}, band.coords),
    }
    return xr.DataArray(_band_as(band, "dn"), coords, name=band.name)


def convert(scene: xr.Dataset, quantity: str) -> xr.Dataset:
    """The scene with its bands as `dn`, `radiance`, `reflectance` or `brightness_temperature`.

    The last two are one request: reflectance for OLI's bands and temperature for those of TIRS. In a series, each
    scene is converted with its own constants.
    """
    if quantity not in UNITS:
        raise L8Error("quantity", f"{quantity!r} is not one of {list(UNITS)}")
    if not isinstance(scene, xr.Dataset):
        raise L8Error(type(scene).__name__, "convert takes a scene; for one band, give it scene[['B4']]")
    targets = {name: own_quantity(name, str(quantity)) for name in BAND_NAMES if name in scene}
    if not targets:
        raise L8Error("scene", "has none of the bands B1 to B11 to convert: convert it before renaming them")
    scene = with_constants_loaded(scene)
    converted = {name: _band_as(scene[name], target) for name, target in targets.items()}
    doubt_shared_constants(scene)
    return (
        scene.drop_vars(quantity_labels(scene)).assign(converted).assign_coords(quantity_coords(targets, scene.coords))
    )
