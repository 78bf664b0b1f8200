"""An estimate of a command's best speed-up on many cores, from a trace of it on one. It needs py-spy.

    python benchmarks/cores.py run TEN_SCENES -o OUT

Each task's time and needs are noted, and py-spy counts the time under the GIL. The tasks are then dealt out to more
threads as the command would, with the client's own work between them. Memory and disks are taken to keep up.
"""

import heapq
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RATE, SPY = 100, Path(sys.executable).with_name("py-spy")


def trace(record, words):
    began = time.perf_counter()
    from l8dask import cli
    from l8dask.cli.process import prepare

    prepare()
    import dask.local

    from l8dask.base.lazy import Urgent
    from l8dask.cli.threads import Threads

    graphs, execute, get, last = [], dask.local.execute_task, Threads.get, [began]

    def timed(key, info, dumps, loads, *rest):
        before, task = time.perf_counter(), loads(info)[0]
        result = execute(key, info, dumps, loads, *rest)
        entry = str(key), time.perf_counter() - before, list(map(str, task.dependencies)), isinstance(task, Urgent)
        if graphs and graphs[-1]["open"]:
            graphs[-1]["tasks"].append(entry)
        return result

    def noted(self, *args, **options):
        graphs.append({"planning": time.perf_counter() - last[0], "tasks": [], "open": True})
        try:
            return get(self, *args, **options)
        finally:
            graphs[-1]["open"], last[0] = False, time.perf_counter()

    dask.local.execute_task, Threads.get, sys.argv[1:] = timed, noted, [*words, "--workers", "1", "--quiet"]
    try:
        cli.main()
    finally:
        Path(record).write_text(json.dumps(graphs))


def finish_time(graphs, threads, at_once):
    """The first graph, which is ingest, ends before the scenes begin."""
    needs, users, cost, rank, left = {}, {}, {}, {}, [len(graph["tasks"]) for graph in graphs]
    for g, graph in enumerate(graphs):
        known = {key for key, *_ in graph["tasks"]}
        for place, (key, seconds, wanted, urgent) in enumerate(graph["tasks"]):
            needs[g, key] = {(g, each) for each in wanted if each in known} | {(g, "plan")}
            cost[g, key], rank[g, key] = seconds, (g, not urgent, place)
    for task, wanted in needs.items():
        for each in wanted:
            users.setdefault(each, []).append(task)
    now, idle, planned, planning, running, ready = 0.0, threads, 0, False, [], []
    while planned < len(graphs) or running or ready:
        awaited = max(planned - at_once, 0)
        if not planning and planned < len(graphs) and (planned == 0 or not left[awaited]):
            heapq.heappush(running, (now + graphs[planned]["planning"], (planned, "plan")))
            planned, planning = planned + 1, True
        while idle and ready:
            task, idle = heapq.heappop(ready)[1], idle - 1
            heapq.heappush(running, (now + cost[task], task))
        now, done = heapq.heappop(running)
        if done[1] == "plan":
            planning = False
        else:
            idle, left[done[0]] = idle + 1, left[done[0]] - 1
        for task in users.get(done, ()):
            needs[task].discard(done)
            if not needs[task]:
                heapq.heappush(ready, (rank[task], task))
    return now


def main(words):
    from l8dask.cluster import scenes_for

    with tempfile.TemporaryDirectory() as folder:
        record, samples = Path(folder, "trace"), Path(folder, "samples")
        spy = [
            SPY,
            "record",
            "--gil",
            "--nonblocking",
            "-r",
            str(RATE),
            "-f",
            "raw",
        ]
        subprocess.run([*spy, "-o", samples, "--", sys.executable, __file__, "--trace", record, *words], check=False)
        graphs = [graph for graph in json.loads(record.read_text()) if graph["tasks"]]
        held = sum(int(line.rpartition(" ")[2]) for line in samples.read_text().splitlines()) / RATE
    alone = finish_time(graphs, 1, 1)
    path = finish_time(graphs, 1 << 20, len(graphs))
    print(f"One core {alone:.1f} s; critical path {path:.1f} s; under the GIL {held:.1f} s")
    for cores in (2, 4, 8, 16, 64):
        seconds = finish_time(graphs, cores, scenes_for(cores))
        print(f"{cores:2} cores at best: threads {alone / max(seconds, held):.1f} ×, processes {alone / seconds:.1f} ×")


if __name__ == "__main__":
    trace(sys.argv[2], sys.argv[3:]) if sys.argv[1] == "--trace" else main(sys.argv[1:])
