"""What tests of simulated flights share."""

import numpy as np
import rasterio
from scipy import ndimage, optimize

TRUTH = "imagery/LC08_L1TP_038027_20140815_20170304_01_T1"


def on_truth(scene, truth, name):
    """A band of a scene and of the truth, as arrays on the truth's pixels."""
    ours = scene[name].reindex(y=truth.y, x=truth.x, method="nearest", tolerance=1).values
    return ours.astype(float), truth[name].values.astype(float)


def shift_between(ours, truth):
    """Lines and samples by which `ours` lies off, by direct search: no code of l8dask's has a say."""
    ours, truth = (a - ndimage.gaussian_filter(a, 4) for a in (ours, truth))
    spectrum = np.fft.fft2(ours * np.outer(*map(np.hanning, ours.shape))) * np.conj(
        np.fft.fft2(truth * np.outer(*map(np.hanning, ours.shape)))
    )
    peak = np.unravel_index(np.fft.ifft2(spectrum).real.argmax(), ours.shape)
    start = (np.array(peak) + np.array(ours.shape) // 2) % ours.shape - np.array(ours.shape) // 2
    down, across = (2j * np.pi * np.fft.fftfreq(size) for size in ours.shape)
    scale = np.abs(spectrum).sum()

    def miss(at):
        return -(np.exp(down * at[0]) @ spectrum @ np.exp(across * at[1])).real / scale

    simplex = start + np.array([[0, 0], [0.3, 0], [0, 0.3]])
    return optimize.minimize(miss, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 1e-3}).x


def chip_shifts(ours, truth, size=96, usable=None, step=None):
    """The length of the shift in each chip that has no fill."""
    shifts = []
    for line in range(20, len(ours) - size - 20, step or size):
        for sample in range(20, ours.shape[1] - size - 20, step or size):
            chip = np.s_[line : line + size, sample : sample + size]
            if np.isfinite(ours[chip] + truth[chip]).all() and (usable is None or usable[chip].all()):
                shifts.append(np.hypot(*shift_between(ours[chip], truth[chip])))
    assert len(shifts) >= 8
    return np.array(shifts)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def write_raster(path, values, crs, transform, **more):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **shape, **more) as raster:
        raster.write(values, 1)
    return path
