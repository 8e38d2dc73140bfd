import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import time

import pytest
import textbook as tb
from capture_files import write_pair
from distributed import Client, LocalCluster

from rpidoa_cli.capture.model import OpenOptions
from rpidoa_cli.capture.opening import open_capture
from rpidoa_cli.errors import RpidoaError
from rpidoa_cli.pipeline.estimate import run_unit
from rpidoa_cli.pipeline.plan.settings import Settings
from rpidoa_cli.pipeline.run.cluster import cluster_workers
from rpidoa_cli.pipeline.run.runner import run_one
from rpidoa_cli.version import VERSION

# Dask's own teardown leaves sockets to the collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def executed(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_the_cluster_gives_the_local_results(client, estimate, monkeypatch):
    monkeypatch.setattr("rpidoa_cli.pipeline.plan.unit.BATCH_BYTES", 1 << 20)
    write_pair("in/large", tb.scene(48, 60_000, 20, 0))
    write_pair("small", tb.scene(4, 80_000, -20, 0))
    with tarfile.open("in/packed.sigmf.gz", "w:gz", compresslevel=1) as archive:
        for name in ("small.sigmf-meta", "small.sigmf-data"):
            archive.add(name)
    before = executed(client)
    remote, local = estimate("in", "--scheduler", client.scheduler.address), estimate("in")
    assert remote.angles == pytest.approx(local.angles, abs=1e-5) and len(local.angles) == 59 + 79
    assert all(count > before[worker] + 1 for worker, count in executed(client).items())


def test_a_killed_worker_loses_no_window(client, estimate):
    write_pair(
        "c",
        tb.scene(8, 40_000, 20, 10),
        captures=[{"core:sample_start": 400 * n, "core:frequency": 1e9 + n} for n in range(100)],
    )
    command = [tb.RPIDOA, "estimate", "c", "--format", "jsonl", "--scheduler", client.scheduler.address]
    victim = next(iter(client.run(os.getpid).values()))
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        lines = [process.stdout.readline() for _ in range(10)]
        os.kill(victim, signal.SIGKILL)
        lines += process.stdout.readlines()
    assert process.returncode == 0
    assert list(map(json.loads, lines)) == estimate("c").records
    client.wait_for_workers(2)


def test_a_path_that_the_workers_cannot_see(client, tmp_path):
    recording = open_capture([str(write_pair(tmp_path / "c", tb.scene(4, 1024)))], OpenOptions())
    (tmp_path / "c.sigmf-data").unlink()
    with cluster_workers(client.scheduler.address) as workers, pytest.raises(RpidoaError, match="worker cannot see"):
        list(run_one(recording, Settings(), workers, run_unit))


def test_wrong_uses(estimate, monkeypatch):
    write_pair("c", tb.scene(4, 1024))
    monkeypatch.setattr("rpidoa_cli.pipeline.run.cluster._PATIENCE_S", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        estimate("c", "--scheduler", address).refused(1, address, "dask scheduler")
        estimate("-", "--scheduler", address).refused(2, "standard input")
        monkeypatch.setitem(sys.modules, "distributed", None)
        estimate("c", "--scheduler", address).refused(1, "[cluster]")


def test_a_cluster_that_loses_every_worker_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("rpidoa_cli.pipeline.run.cluster._WAIT_FOR_WORKERS_S", 1)
    recording = open_capture([str(write_pair(tmp_path / "c", tb.scene(4, 1024)))], OpenOptions())
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, cluster_workers(cluster.scheduler_address) as workers:
        assert len(list(run_one(recording, Settings(), workers, run_unit))) == 1
        cluster.scale(0)
        while cluster.scheduler.workers:
            time.sleep(0.05)
        with pytest.raises(RpidoaError, match="every worker of the cluster is gone"):
            list(run_one(recording, Settings(), workers, run_unit))


def test_a_capture_that_shrinks_kills_no_worker(client, tmp_path):
    recording = open_capture([str(write_pair(tmp_path / "c", tb.scene(4, 8192)))], OpenOptions())

    def cut_after_mapping(unit, spread):
        snapshots = unit.context.samples.read(0, 8192)
        os.truncate(tmp_path / "c.sigmf-data", 0)
        return snapshots.decoded().sum()

    before = client.run(os.getpid)
    with cluster_workers(client.scheduler.address) as workers, pytest.raises(RpidoaError, match="sigmf-data shrank"):
        list(run_one(recording, Settings(window="all"), workers, cut_after_mapping))
    assert client.run(os.getpid) == before


def test_a_scan_is_the_same_on_a_cluster(cli, client):
    write_pair("band", tb.scene(8, 100_000, [-20, 35], 10))
    flags = ["scan", "band", "--sample-rate", "20M", "--max-duration", "1ms", "--json"]
    local = cli(*flags).json
    assert len(local["captures"][0]["emitters"]) == 2
    assert cli(*flags, "--scheduler", client.scheduler.address).json == local


def other_code(folder, kind):
    """Puts an rpidoa that is not ours in the folder, and gives the words that must describe it."""
    package = folder / "rpidoa_cli"
    if kind == "edited":
        shutil.copytree(tb.ROOT / "rpidoa_cli", package, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
        with open(next(package.rglob("*.c")), "a") as source:
            source.write("\n")
        return f"has rpidoa {VERSION} (sources"
    package.mkdir()
    (package / "__init__.py").write_text("raise ImportError" if kind == "none" else "")
    (package / "version.py").write_text('VERSION = "0.0.7"')
    return "has no rpidoa" if kind == "none" else "has rpidoa 0.0.7"


@pytest.mark.parametrize("kind", ["edited", "older", "none"])
def test_a_worker_with_other_code_is_refused_by_name(estimate, tmp_path, kind):
    recording = open_capture([str(write_pair(tmp_path / "c", tb.scene(4, 1024)))], OpenOptions())
    (tmp_path / "other").mkdir()
    described = other_code(tmp_path / "other", kind)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        cluster_workers(address := cluster.scheduler_address) as workers,
    ):
        cluster.scale(0)
        while cluster.scheduler.workers:
            time.sleep(0.05)
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--no-nanny", "--no-dashboard"]
        # With -m, Python looks in the working folder first.
        with subprocess.Popen(command, cwd=tmp_path / "other", stderr=subprocess.DEVNULL) as late_worker:
            try:
                with pytest.raises(RpidoaError) as refusal:
                    list(run_one(recording, Settings(), workers, run_unit))
                (name,) = cluster.scheduler.workers
                words = (name, described, f"this is rpidoa {VERSION}", "restart")
                assert all(word in str(refusal.value) for word in words)
                estimate("c", "--scheduler", address).refused(1, *words)
                assert late_worker.poll() is None
            finally:
                late_worker.kill()
