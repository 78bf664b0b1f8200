"""The angle coefficient file: reading, writing, fitting and evaluating it."""

from l8dask.level1.ang.file import AngleFile, Series
from l8dask.level1.ang.fitting import fit_band, misfit
from l8dask.level1.ang.polynomials import BandPolynomials
from l8dask.level1.ang.raster import ANGLE_NAMES, angle_block
from l8dask.level1.ang.reading import read_ang
from l8dask.level1.ang.writing import ang_text

__all__ = [
    "ANGLE_NAMES",
    "AngleFile",
    "BandPolynomials",
    "Series",
    "ang_text",
    "angle_block",
    "fit_band",
    "misfit",
    "read_ang",
]
