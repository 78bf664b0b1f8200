"""The second Worldwide Reference System. Angles are in degrees."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from l8dask.geometry import earth
from l8dask.geometry.instrument import Floats

PATHS = 233
ROWS = 248
CYCLE_DAYS = 16
INCLINATION = 98.2
ROW_SECONDS = CYCLE_DAYS * 86_400 / PATHS / ROWS
EQUATOR_ROW = 60
# Off-nadir scenes can lie poleward of the grid, where rows are numbered from these.
GRID_LATITUDE = 82.61
NORTH_POLE_ROW = 880
SOUTH_POLE_ROW = 990
_PATH_1_LONGITUDE = -64.6
_AXES_RATIO = (earth.SEMI_MAJOR / earth.SEMI_MINOR) ** 2


def nominal_centre(path: ArrayLike, row: ArrayLike) -> tuple[Floats, Floats]:
    """Longitude and latitude."""
    travel = 360 * (np.asarray(row, np.float64) - EQUATOR_ROW) / ROWS
    c, i = np.radians(travel), np.radians(INCLINATION)
    g = np.arcsin(-np.sin(c) * np.sin(i))
    from_node = np.degrees(np.arctan2(np.tan(g) / np.tan(i), np.cos(c) / np.cos(g)))
    lon = _PATH_1_LONGITUDE - (np.asarray(path) - 1.0) * 360 / PATHS - travel * CYCLE_DAYS / PATHS - from_node
    return (lon + 180) % 360 - 180, np.degrees(np.arctan(np.tan(g) * _AXES_RATIO))


def path_and_row(position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """The fractional path and row (0.5 to 248.5) under an Earth-fixed state."""
    normal = earth.unit(np.cross(position, velocity + earth.spin_velocity(position)))
    node = earth.unit(np.cross(normal, [0.0, 0.0, 1.0]))
    travel = np.degrees(np.arctan2(earth.dot(position, np.cross(normal, node)), earth.dot(position, node)))
    travel = np.where(EQUATOR_ROW + ROWS * travel / 360 < 0.5, travel + 360, travel)
    node_lon = np.degrees(np.arctan2(node[..., 1], node[..., 0]))
    path = (_PATH_1_LONGITUDE - node_lon - travel * CYCLE_DAYS / PATHS) % 360 * PATHS / 360 + 1
    return path, EQUATOR_ROW + ROWS * travel / 360


def whole_path(path: float) -> int:
    return (round(float(path)) - 1) % PATHS + 1


def whole_row(row: float) -> int:
    return (round(float(row)) - 1) % ROWS + 1


def nearest_scene(lon: float, lat: float, orbit_row: int) -> tuple[int, int]:
    """The path and row nearest to a point, on the same pass (ascending or descending) as the orbit's."""
    row = np.arange(orbit_row - 8, orbit_row + 9)
    # The passes meet at rows 122 and 246, which belong to both.
    descending = (row - 246) % ROWS <= ROWS // 2
    same_pass = (descending == descending[8]) | ((row - 246) % (ROWS // 2) == 0)
    paths, rows = np.meshgrid(np.arange(1, PATHS + 1), (row[same_pass] - 1) % ROWS + 1)
    distance = np.linalg.norm(earth.to_ecef(*nominal_centre(paths, rows)) - earth.to_ecef(lon, lat), axis=-1)
    best = np.unravel_index(np.argmin(distance), distance.shape)
    return int(paths[best]), int(rows[best])
