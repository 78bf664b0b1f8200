"""Timing whole processes, and saying how the figures stand against their targets."""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np
import psutil
import rasterio

L8DASK = (sys.executable, "-m", "l8dask")
GIB = 1 << 30
FIRST_RELEASE = "9089848"
SCIENCE = ("--uneven", "--relief", 2000, "--jitter", 10, "--mirror-angle", 900, "--clouds", 0.2)


@dataclass(frozen=True)
class Run:
    seconds: float
    # The peak of memory that belongs to the process and its children alone: mapped files are not counted.
    private: int
    # The share of the cores' time that the host gave to other machines.
    stolen: float


def run(*command, cores=2, watched=True):
    """On the first `cores` of this machine. Watching its memory takes about 1% of a core."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    began, steal = time.perf_counter(), _steal()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    process = psutil.Popen(list(map(str, command)), preexec_fn=lambda: os.sched_setaffinity(0, allowed), **quiet)
    peak = _peak_until_it_ends(process) if watched else 0
    complaints = process.communicate()[1]
    seconds = time.perf_counter() - began
    if process.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{complaints.decode()}")
    return Run(seconds, peak, (_steal() - steal) / seconds)


def _steal():
    return getattr(psutil.cpu_times(), "steal", 0) / psutil.cpu_count()


def _peak_until_it_ends(process):
    peak, family = 0, [process]
    for tick in count():
        with suppress(psutil.Error):
            family = family if tick % 20 else [process, *process.children(recursive=True)]
            peak = max(peak, sum(info.rss - info.shared for info in (member.memory_info() for member in family)))
        if process.poll() is not None:
            break
        time.sleep(0.025)
    return peak


@dataclass(frozen=True)
class Best(Run):
    """The fastest of some runs, with the highest memory and steal time of any."""

    slowest: float

    def __str__(self):
        return f"{self.seconds:.1f} s (slowest {self.slowest:.1f}; steal {self.stolen:.0%})"


def fresh(output, *command, cores=2, watched=False):
    """A function that runs the command into an empty `output`."""

    def once():
        shutil.rmtree(output, ignore_errors=True)
        # What the run before left unwritten must not be flushed at this one's cost.
        os.sync()
        return run(*command, cores=cores, watched=watched)

    return once


def best_of(repeats, *contestants):
    """A `Best` for each. They take turns, so that a slow spell of the machine falls on all of them."""
    rounds = [[once() for once in contestants] for _ in range(repeats)]
    return [_best(runs) for runs in zip(*rounds, strict=True)]


def _best(runs):
    seconds = [each.seconds for each in runs]
    return Best(min(seconds), max(each.private for each in runs), max(each.stolen for each in runs), max(seconds))


def first_release(scratch):
    """The command line of the first release, from this clone's history."""
    folder = scratch / "first-release"
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "l8dask"], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    compileall.compile_dir(folder, quiet=1)
    return ("env", f"PYTHONPATH={folder}", "PYTHONSAFEPATH=1", *L8DASK)


def science_inputs(scratch, *options):
    """Mission data with its calibration and DEM, and beside it `red.vrt`: its own band 4, as the reference."""
    raw, first = scratch / "raw", scratch / "first"
    if not (scratch / "red.vrt").exists():
        run(*L8DASK, "simulate", "-o", raw, *SCIENCE, *options)
        run(*L8DASK, "run", raw, "-o", first, *science_options(raw)[:4])
        reds = [file.rename(scratch / file.name) for file in sorted(first.rglob("*_B4.TIF"))]
        (scratch / "red.vrt").write_text(_mosaic(reds))
        shutil.rmtree(first)
    return raw


def _mosaic(files):
    """Of those that are in the first one's UTM zone."""
    rasters = [rasterio.open(file) for file in files]
    rasters = [each for each in rasters if each.crs == rasters[0].crs]
    left, bottom, right, top = np.array([each.bounds for each in rasters]).T
    sources = "".join(
        f'<ComplexSource><SourceFilename relativeToVRT="1">{Path(each.name).name}</SourceFilename><NODATA>0</NODATA>'
        f'<SrcRect xOff="0" yOff="0" xSize="{each.width}" ySize="{each.height}"/>'
        f'<DstRect xOff="{x}" yOff="{y}" xSize="{each.width}" ySize="{each.height}"/></ComplexSource>'
        for each, x, y in zip(rasters, (left - left.min()) / 30, (top.max() - top) / 30, strict=True)
    )
    width, height = round((right.max() - left.min()) / 30), round((top.max() - bottom.min()) / 30)
    return (
        f'<VRTDataset rasterXSize="{width}" rasterYSize="{height}"><SRS>{rasters[0].crs}</SRS>'
        f"<GeoTransform>{left.min()},30,0,{top.max()},0,-30</GeoTransform>"
        f'<VRTRasterBand dataType="UInt16" band="1"><NoDataValue>0</NoDataValue>{sources}</VRTRasterBand></VRTDataset>'
    )


def science_options(raw):
    reds = list(raw.parent.glob("*_B4.TIF"))
    reference = reds[0] if len(reds) == 1 else raw.parent / "red.vrt"
    return "--calibration", raw / "calibration", "--dem", raw / "dem.tif", "--reference", reference


@contextmanager
def command_line(description, **defaults):
    """A script's options by name. Among them is `scratch`, a new folder that is removed afterwards."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--scratch", type=Path, help="where to make that folder")
    for name, default in defaults.items():
        how = {"action": "store_true"} if default is False else {"type": type(default), "default": default}
        parser.add_argument(f"--{name.replace('_', '-')}", **how)
    given = vars(parser.parse_args())
    with tempfile.TemporaryDirectory(dir=given["scratch"]) as folder:
        os.environ["L8DASK_CACHE"] = str(Path(folder, "cache"))
        yield given | {"scratch": Path(folder)}


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def size_of(folder, *patterns):
    return sum(file.stat().st_size for pattern in patterns for file in folder.rglob(pattern))


class Table:
    def __init__(self):
        self.missed = False

    def note(self, label, text):
        print(f"{label:<46}{text}", flush=True)

    def ratio(self, label, value, *, least=None, most=None, unit="×"):
        met = value >= least if most is None else value <= most
        self.missed |= not met
        target = f"at least {least}" if most is None else f"at most {most}"
        self.note(label, f"{value:.2f} {unit}   ({target}: {'met' if met else 'MISSED'})")

    def close(self):
        sys.exit(int(self.missed))
