"""Where a command's time goes: its start-up, and the CPU seconds of each kind of task.

python benchmarks/tasks.py l1 L0RA -o OUT
"""

import re
import time
from collections import Counter
from contextlib import suppress

began = time.perf_counter()


def main():
    import dask.local

    from l8dask import cli

    seconds, starts, execute = Counter(), [], dask.local.execute_task

    def timed(key, *rest):
        kind, before = re.split("[-_]", key if isinstance(key, str) else key[0])[0].lower(), time.thread_time()
        starts.extend([time.perf_counter() - began] * (kind != "index"))
        result = execute(key, *rest)
        seconds[kind] += time.thread_time() - before
        return result

    dask.local.execute_task = timed
    with suppress(SystemExit):
        cli.main()
    print(f"{time.perf_counter() - began:.1f} s, of which start-up {min(starts, default=0):.1f} s. CPU seconds:")
    print(", ".join(f"{kind} {spent:.1f}" for kind, spent in seconds.most_common() if spent >= 0.1))


if __name__ == "__main__":
    main()
