"""Timing whole processes, and saying how the figures stand against their targets."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import psutil

L8DASK = (sys.executable, "-m", "l8dask")
GIB = 1 << 30


@dataclass(frozen=True)
class Run:
    seconds: float
    # The peak of memory that belongs to the process and its children alone: mapped files are not counted.
    private: int


def run(*command, cores=2, watched=True):
    """On the first `cores` of this machine. Watching its memory takes about 1% of a core."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    process = psutil.Popen(list(map(str, command)), preexec_fn=lambda: os.sched_setaffinity(0, allowed), **quiet)
    peak = _peak_until_it_ends(process) if watched else 0
    complaints = process.communicate()[1]
    seconds = time.perf_counter() - began
    if process.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{complaints.decode()}")
    return Run(seconds, peak)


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
    """The fastest of some runs, with the highest memory of any."""

    slowest: float

    def __str__(self):
        return f"{self.seconds:.1f} s (slowest {self.slowest:.1f})"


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
    return Best(min(seconds), max(each.private for each in runs), max(seconds))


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
