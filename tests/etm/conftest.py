import shutil

import pytest

import l8dask
from l8dask.simulate.etm import simulate_subinterval


@pytest.fixture(scope="session")
def short(tmp_path_factory):
    """A whole, undamaged subinterval of 24 scans."""
    return simulate_subinterval(tmp_path_factory.mktemp("short"), scans=24, gain_changes=[("B4", 10)])


@pytest.fixture(scope="session")
def two_scenes(tmp_path_factory):
    """Band 8 is in two segments. The first scene has 16 filled scans, scattered, and the second a part of one."""
    folder = tmp_path_factory.mktemp("two-scenes")
    yield simulate_subinterval(folder, scans=400, segment_scans=390, gaps=[(20, 8), (200, 8), (395, 1, 600)])
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def tree(two_scenes):
    return l8dask.open_interval(two_scenes)


@pytest.fixture
def copy(short, tmp_path):
    return shutil.copytree(short, tmp_path / "copy")
