"""Every interval in a station's inbox, a folder each, with a JSON report for each.

    python pipelines/station_inbox.py INBOX OUTPUT [--calibration DIR] [--dem FILE]

A bad interval does not stop the rest. Finished work is not done again, so this can run from cron. The exit
status is 1 if any interval failed.
"""

import argparse
import json
import sys
import traceback
from pathlib import Path

from l8dask import L8Error, jobs


def process(folder, output, options):
    try:
        report = jobs.run(folder, output, options)
    except L8Error as refusal:
        return {"status": "refused", "reason": str(refusal)}
    except Exception:
        return {"status": "failed", "reason": traceback.format_exc()}
    return {"status": "damaged" if report.problems or report.refused else "done", **report.as_json()}


def main(inbox, output, calibration=None, dem=None):
    options, reports, failed = (jobs.Level1Options(calibration=calibration, dem=dem), Path(output, "reports"), False)
    reports.mkdir(parents=True, exist_ok=True)
    for folder in sorted(entry for entry in Path(inbox).iterdir() if entry.is_dir()):
        result = {"source": str(folder), **process(folder, Path(output, folder.name), options)}
        draft = reports / f".{folder.name}.json"
        draft.write_text(json.dumps(result, indent=2))
        draft.replace(reports / f"{folder.name}.json")
        print(f"{folder.name}: {result['status']}")
        failed |= "reason" in result
    return int(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("inbox", "output", "--calibration", "--dem"):
        parser.add_argument(name)
    sys.exit(main(**vars(parser.parse_args())))
