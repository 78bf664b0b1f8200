"""A 77-scene interval is planned, not computed, from an index made up to match."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import l8dask
from l8dask.base.cache import cache_folder
from l8dask.ingest.fill_reorder import filled_nodes, reordered_nodes
from l8dask.ingest.raw import raw_nodes
from l8dask.interval.nodes import tree_of
from l8dask.mission.delivery import open_delivery
from l8dask.mission.index import REGULAR, frame_dtype, whole_bits
from l8dask.mission.packets import FORMATS
from l8dask.simulate.ancillary import ancillary_packets
from l8dask.simulate.frames import frame_headers
from l8dask.simulate.options import Options
from l8dask.simulate.planning import plan


def whole_interval(delivery):
    flight, files = plan(Options(row=10, frames=435_250)), []
    samples = flight.model.platform.samples(flight.seconds)
    ancillary = ancillary_packets(
        flight.seconds, samples.position, samples.velocity, samples.quaternion.reshape(-1, 50, 4)
    )
    empty = {name: np.zeros(0, frame_dtype(form)) for name, form in FORMATS.items()}
    for name, form in FORMATS.items():
        for numbers in np.array_split(np.arange(1, flight.recordings[name].last + 1), 29 if name == "OLI" else 3):
            frames, place = np.zeros(len(numbers), frame_dtype(form)), np.arange(len(numbers))
            frames["start"], frames["stop"], frames["present"], frames["spans"] = (
                place * 67_000,
                (place + 1) * 67_000,
                whole_bits(form),
                REGULAR,
            )
            frames["compressed"] = (place % 1024 > 0) * (name == "OLI") * 0b11_1111_1111_1110
            frames["header"] = frame_headers(flight, form, numbers).view(np.uint8).reshape(len(numbers), -1)
            own = ancillary if numbers[0] == 1 else ancillary[:0]
            files.append(
                replace(
                    delivery.files[0],
                    path=delivery.source / f"{name}-{numbers[0]}",
                    frames=empty | {name: frames},
                    ancillary=own,
                )
            )
    return replace(delivery, files=tuple(files), interval_id=None, checksums={})


@pytest.fixture(scope="module")
def delivery(flown):
    return whole_interval(open_delivery(flown[0]))


def opened(delivery):
    return tree_of(reordered_nodes(filled_nodes(raw_nodes(delivery))))


@pytest.fixture(scope="module")
def tree(delivery):
    return opened(delivery)


def test_its_scenes_come_from_the_cache_unless_that_is_broken(tree, delivery, monkeypatch):
    def framed(tree):
        tables = (tree[name].to_dataset() for name in ("Interval", "Scenes"))
        return [table.drop_vars([name for name in table if table[name].chunks is not None]) for table in tables]

    with monkeypatch.context() as patch:
        patch.setattr("l8dask.ingest.scene_cache.frame_scenes", None)
        assert all(map(xr.Dataset.identical, framed(opened(delivery)), framed(tree)))
    for entry in cache_folder("scenes").iterdir():
        entry.write_bytes(entry.read_bytes().replace(b'"row": 50', b'"row": 51'))
    assert opened(delivery)["Scenes"]["row"].equals(tree["Scenes"]["row"])


def measure(work):
    graph = work.__dask_graph__()
    graph = graph.cull(set(work.__dask_keys__()))
    return len(graph), len(pickle.dumps(graph))


def test_its_graphs_are_bounded(tree, tmp_path, no_compute):
    assert (tree["Scenes"].sizes["row"], tree["B8"]["image"].shape) == (77, (870_500, 14, 988))
    with no_compute():
        tasks, size = measure(l8dask.write_l0ra(tree, tmp_path, compute=False))
        assert tasks < 2000
        assert size < 12e6
        tasks, size = measure(l8dask.write_l1(l8dask.resample(l8dask.calibrate(tree), row=50), tmp_path, compute=False))
        assert tasks < 2500
        assert size < 3e6
