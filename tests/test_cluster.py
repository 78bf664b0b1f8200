"""A real scheduler and workers, killed processes, and an object store that fails now and then."""

import itertools
import json
import os
import shutil
import socket
from contextlib import ExitStack

import fsspec
import pytest
from distributed import Client
from upath import UPath

from l8dask import L8Error, jobs, open_interval, open_l1, write_zarr
from l8dask.base.hashing import md5_of
from l8dask.base.paths import as_path
from l8dask.cluster import check_cluster
from l8dask.simulate import simulate
from l8dask.storage.staging import Staging
from tests.processes import ROOT, l8dask, pixels_in, python, running, scheduler, wait_for, worker
from tests.storage.servers import object_store


@pytest.fixture(scope="module")
def expected(flown, tmp_path_factory):
    folder = tmp_path_factory.mktemp("threads")
    jobs.run(flown[0], folder)
    assert len(pixels_in(folder)) == 17 + 18
    return pixels_in(folder)


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    """The least that makes a product, and its checksums."""
    source, folder = tmp_path_factory.mktemp("brief"), tmp_path_factory.mktemp("brief-out")
    simulate(source, frames=1000, sensors=["TIRS"])
    jobs.run(source, folder)
    assert {"B10.TIF", "B10.h5"} < set(pixels_in(folder))
    return source, pixels_in(folder)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with scheduler(tmp_path_factory.mktemp("cluster")) as address, worker(address), worker(address):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def pieces(folder, pattern="*"):
    return list(folder.glob(f".l8dask-*/{pattern}.part"))


def test_a_command_starts_its_own_workers_and_leaves_none(brief, tmp_path):
    done = l8dask("run", brief[0], "-o", tmp_path, "--scheduler", "local", "--workers", 2)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert pixels_in(tmp_path) == brief[1]


def test_two_worker_processes_write_the_same_bytes_as_threads(flown, expected, cluster, tmp_path):
    done = python(ROOT / "pipelines" / "running_cluster.py", cluster, flown[0], tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(json.loads(done.stdout)["outputs"]) == 2
    assert pixels_in(tmp_path) == expected


def test_a_worker_killed_in_mid_run_changes_no_pixel(flown, expected, cluster, tmp_path):
    with worker(cluster) as victim, Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(3, timeout=120)
        with running("-m", "l8dask", "run", flown[0], "-o", tmp_path, "--scheduler", cluster) as job:
            wait_for(lambda: len(pieces(tmp_path, "B*-*-*")) > 6 or job.poll() is not None)
            assert job.poll() is None
            victim.kill()
            assert job.wait(300) == 0
    assert pixels_in(tmp_path) == expected


def test_a_worker_with_another_version_is_refused_before_any_work(flown, cluster, tmp_path):
    other = tmp_path / "other" / "l8dask"
    other.mkdir(parents=True)
    (other / "__init__.py").touch()
    (other / "version.py").write_text('__version__ = "0.0.1"')
    with worker(cluster, cwd=other.parent), Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(3, timeout=120)
        done = l8dask("ingest", flown[0], "-o", tmp_path / "out", "--scheduler", cluster)
    assert (done.returncode, "has l8dask 0.0.1" in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


def test_a_path_that_a_worker_cannot_see_is_refused(cluster):
    # Each process has its own in-memory file system.
    as_path("memory://only-here/file").write_bytes(b"x")
    with Client(cluster, set_as_default=False) as client:
        wait_for(lambda: len(client.nthreads()) == 2)
        for inputs, output in ((["memory://only-here/file"], None), ([], "memory://only-here")):
            with pytest.raises(L8Error, match=r"only-here.*cannot see this path"):
                check_cluster(client, inputs, output)


def test_a_paths_options_reach_the_workers(cluster, tmp_path):
    simulate(tmp_path, frames=8, sensors=["TIRS"])
    with object_store() as store, Client(cluster) as client:
        for file in tmp_path.iterdir():
            store.backend.put_object("bucket", f"raw/{file.name}", file.read_bytes())
        bucket = UPath("s3://bucket", **store.options)
        check_cluster(client, [bucket / "raw"], bucket / "out")
        (written,) = jobs.ingest(bucket / "raw", bucket / "out").outputs
        assert open_interval(written)["B10"].compute().equals(open_interval(tmp_path)["B10"].compute())


@pytest.mark.parametrize(("pattern", "finished"), [("TIRS-0", 0), ("B?-*-*", 1)])
def test_a_killed_job_resumes(flown, expected, tmp_path, pattern, finished):
    with running("-m", "l8dask", "run", flown[0], "-o", tmp_path, "--workers", 1):
        wait_for(lambda: pieces(tmp_path, pattern))
    assert len(list(tmp_path.glob("L*"))) == finished
    assert not [path for path in tmp_path.glob(".*/*") if path.suffix not in (".part", ".draft")]
    kept = {path.name for path in pieces(tmp_path)}
    archive = {path: path.stat().st_mtime_ns for path in tmp_path.glob("L*/*")}
    written, draft = [], Staging.draft
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Staging, "draft", lambda self, name: written.append((self.folder, name)) or draft(self, name))
        (folder,) = tmp_path.glob(".l8dask-*")
        jobs.run(flown[0], tmp_path)
    assert (
        not {"TIRS-0.part", *(kept if finished else ())}
        & {f"{name}.part" for owner, name in written if owner == folder}
        & kept
    )
    assert archive == {path: path.stat().st_mtime_ns for path in archive}
    assert pixels_in(tmp_path) == expected
    assert not list(tmp_path.glob(".*"))


def test_changed_options_reuse_nothing(l0ra, expected, tmp_path):
    with running("-m", "l8dask", "l1", l0ra, "-o", tmp_path, "--mirror-angle", 0):
        wait_for(lambda: pieces(tmp_path, "B10-*"))
    jobs.level1(l0ra, tmp_path)
    assert pixels_in(tmp_path).items() <= expected.items()
    with pytest.raises(L8Error, match="already exists"):
        jobs.level1(l0ra, tmp_path, jobs.Level1Options(mirror_angle=0))


def test_two_runs_into_one_folder_both_end_well(flown, expected, tmp_path):
    with ExitStack() as stack:
        both = [
            stack.enter_context(running("-m", "l8dask", "run", flown[0], "-o", tmp_path, "--workers", 1))
            for _ in range(2)
        ]
        assert [job.wait(300) for job in both] == [0, 0]
    assert pixels_in(tmp_path) == expected
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.filterwarnings("ignore::l8dask.L8Warning")
def test_a_run_that_drops_its_links_to_an_l0ra_leaves_it_the_same_input(brief, tmp_path):
    (archive,) = jobs.ingest(brief[0], tmp_path).outputs
    first = jobs.level1(archive, tmp_path).outputs
    for file in archive.iterdir():
        os.link(file, tmp_path / "piece")
        (tmp_path / "piece").unlink()
    assert jobs.level1(archive, tmp_path).outputs == first
    os.utime(next(archive.glob("*_B10.h5")))
    with pytest.raises(L8Error, match="already exists"):
        jobs.level1(archive, tmp_path)


@pytest.fixture
def bucket(monkeypatch):
    """Every 23rd request is answered with a server error."""
    count, ranged = itertools.count(1), []
    with object_store(refusal=(500, "InternalError")) as store:
        store.refuses = lambda environ: ranged.append("HTTP_RANGE" in environ) or not next(count) % 23
        monkeypatch.setitem(fsspec.config.conf, "s3", store.options)
        yield fsspec.filesystem("s3"), ranged


@pytest.mark.filterwarnings("ignore::l8dask.L8Warning")
def test_an_object_store_that_fails_now_and_then(brief, bucket):
    (s3, ranged), (source, expected) = bucket, brief
    s3.put(f"{source}/", "bucket/raw/", recursive=True)
    report = jobs.run("s3://bucket/raw", "s3://bucket/out")
    assert any(ranged)
    assert report.problems == []
    written = {path.name.rpartition("_")[2]: path for folder in report.outputs for path in folder.iterdir()}
    assert {name: md5_of(written[name]) for name in expected} == expected
    assert sorted(s3.ls("bucket/out", refresh=True)) == sorted(path.path for path in report.outputs)
    assert jobs.run("s3://bucket/raw", "s3://bucket/out").outputs == report.outputs
    assert open_l1(report.outputs[1])["B10"].max() > 5000
    small = (
        open_interval(report.outputs[0], bands=[10])
        .drop_nodes(["Spacecraft", "Telemetry", "Counts", "Interval", "Scenes"])
        .isel(frame=slice(0, 9))
    )
    assert open_interval(write_zarr(small, "s3://bucket/small.zarr")).compute().equals(small.compute())


def test_a_store_that_does_not_answer_is_one_line():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        settings = {
            "FSSPEC_S3_ENDPOINT_URL": f"http://127.0.0.1:{deaf.getsockname()[1]}",
            "FSSPEC_S3_KEY": "dummy",
            "FSSPEC_S3_SECRET": "dummy",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
        }
        done = l8dask("info", "s3://bucket/raw", env=os.environ | settings)
    assert done.returncode == 2
    assert done.stderr.startswith("l8dask: s3://bucket/raw: the store cannot be used: Could not connect")
    assert done.stderr.count("\n") == 1


def test_the_slurm_job_script(tmp_path):
    done = python(
        ROOT / "pipelines" / "slurm.py", "in", "out", "--queue", "batch", "--host", "127.0.0.1", "--print-script"
    )
    assert done.returncode == 0, done.stderr
    wanted = (
        "#SBATCH -J l8dask",
        "#SBATCH -p batch",
        "--cpus-per-task=8",
        "--mem=16G",
        "--nthreads 2",
        "--nworkers 4",
        "--memory-limit 4.00GiB",
    )
    assert all(text in done.stdout for text in wanted), done.stdout
    (tmp_path / "job.sh").write_text(done.stdout)
    assert os.system(f"bash -n {tmp_path / 'job.sh'}") == 0


def test_one_bad_interval_does_not_stop_an_inbox(brief, tmp_path):
    inbox, (source, expected) = tmp_path / "inbox", brief
    shutil.copytree(source, inbox / "b-good")
    (inbox / "a-bad").mkdir()
    (inbox / "a-bad" / "267.000").write_bytes(b"not Landsat")
    done = python(ROOT / "pipelines" / "station_inbox.py", inbox, tmp_path / "out")
    reports = [json.loads(path.read_text()) for path in sorted((tmp_path / "out" / "reports").iterdir())]
    assert (done.returncode, [report["status"] for report in reports]) == (1, ["refused", "done"])
    assert pixels_in(tmp_path / "out" / "b-good") == expected


def test_the_one_machine_pipeline(brief, tmp_path):
    assert python(ROOT / "pipelines" / "one_machine.py", brief[0], tmp_path).returncode == 0
    assert pixels_in(tmp_path) == brief[1]
