"""Mission data to L0Ra and Level-1 on this machine's cores, a step at a time.

python pipelines/one_machine.py MISSION_DATA OUTPUT [--calibration DIR] [--dem FILE]
"""

import argparse

import l8dask


def process(source, output, calibration=None, dem=None):
    archive = l8dask.write_l0ra(l8dask.open_interval(source), output)
    print(archive)
    # Level-1 is quicker from L0Ra, any window of which can be read by itself.
    interval = l8dask.open_interval(archive)
    radiance = l8dask.calibrate(interval, calibration)
    for row in interval["Scenes"]["row"].values if "Scenes" in interval else ():
        try:
            scene = l8dask.resample(radiance, row=int(row), dem=dem)
        except l8dask.SceneRefused as refusal:
            print(refusal)
            continue
        # Your own step goes here: scene = scene.assign(B4=…)
        print(l8dask.write_l1(scene, output))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("source", "output", "--calibration", "--dem"):
        parser.add_argument(name)
    process(**vars(parser.parse_args()))
