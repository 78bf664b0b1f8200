"""The viewer on ten scenes of mission data, in headless Chromium, against the time of `l1` on one scene.

    python benchmarks/viewer.py [--scenes N] [--scratch DIR]

Ten scenes need about 6 GB of scratch space, which is cleared afterwards. The browser shares the cores.
"""

import os
import statistics
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

import psutil
from measure import GIB, L8DASK, Table, best_of, command_line, fresh, run
from scale import FRAMES_APART, SCENE_FRAMES

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.explore.browser import Tab, chromium, served

# Of the ground track on the map, so that pans follow it.
_TRACK_SLOPE = 0.25
_ANY_PICTURE = "named('image')?.data.x.length > 0 && Bokeh.documents[0].is_idle"


def scene_time(scratch):
    raw, l0ra, out = scratch / "scene", scratch / "l0ra", scratch / "l1"
    run(*L8DASK, "simulate", "-o", raw, "--row", 30, "--frames", SCENE_FRAMES)
    run(*L8DASK, "ingest", raw, "-o", l0ra)
    return best_of(3, fresh(out, *L8DASK, "l1", l0ra, "-o", out, "--row", 30))[0].seconds


@contextmanager
def watched(pid):
    """A list that will hold the process's private memory, sample by sample."""
    process, samples, done = psutil.Process(pid), [], Event()

    def watch():
        with suppress(psutil.Error):
            while not done.wait(0.025):
                samples.append((info := process.memory_info()).rss - info.shared)

    Thread(target=watch, daemon=True).start()
    try:
        yield samples
    finally:
        done.set()


def gestures(tab, slope=0.0):
    """Seconds to the sharp picture, for zooming in by halves to single detectors, with two pans at each step."""
    left, right, top, bottom = tab.ranges
    x, y, wide, tall, times = (left + right) / 2, (top + bottom) / 2, right - left, bottom - top, []
    for step in range(10):
        wide, tall = wide / 2, tall / 2
        for share in (0, 0.4, 0.4):
            along = (-1) ** step * share * tall
            x, y = x + slope * along, y + along
            began = time.perf_counter()
            tab.look_at(x - wide / 2, x + wide / 2, y - tall / 2, y + tall / 2)
            tab.until("settled()")
            times.append(time.perf_counter() - began)
    return times


def visit(table, browser, raw, baseline):
    tab, began = Tab(browser), time.perf_counter()
    with served(raw, "--workers", "2") as (process, address), watched(process.pid) as memory:
        listening = time.perf_counter()
        tab.page.goto(address, wait_until="commit")
        tab.until(_ANY_PICTURE)
        first = time.perf_counter()
        tab.settle()
        sharp = time.perf_counter()
        table.note("Loading the libraries and opening the interval", f"{listening - began:.2f} s")
        table.note("From opening the page", f"first picture {first - listening:.2f} s, sharp {sharp - listening:.2f} s")
        table.ratio("  first picture, against l1", (first - listening) / baseline, most=0.2)
        table.note("  the same from the command's start", f"{(first - began) / baseline:.2f} ×")
        for geometry in ("lined up", "map"):
            if geometry == "map":
                tab.choose("Geometry", geometry)
                with tab.changing():
                    tab.page.get_by_text("Show it all").click()
            times = gestures(tab, _TRACK_SLOPE * (geometry == "map"))
            table.note(f"{len(times)} pans and zooms, {geometry}", f"median {statistics.median(times):.2f} s to sharp")
            table.ratio(f"  the slowest, {max(times):.2f} s, against l1", max(times) / baseline, most=0.05)
        table.ratio("Peak private memory", max(memory) / GIB, most=1.5, unit="GiB")


def main(scratch, scenes):
    table, raw = Table(), scratch / "raw"
    baseline = scene_time(scratch)
    table.note("l1 on one scene", f"{baseline:.1f} s")
    run(*L8DASK, "simulate", "-o", raw, "--row", 30, "--frames", SCENE_FRAMES + FRAMES_APART * (scenes - 1))
    os.sync()
    with chromium() as browser:
        # The first visit indexes the files and compiles the kernels, which a machine does once.
        with served(raw) as (_, address):
            tab = Tab(browser)
            tab.page.goto(address)
            tab.settle()
            tab.choose("Geometry", "map")
            tab.page.close()
        visit(table, browser, raw, baseline)
    table.close()


if __name__ == "__main__":
    with command_line(__doc__, scenes=10) as given:
        main(**given)
