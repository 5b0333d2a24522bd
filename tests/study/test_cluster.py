"""Against a real scheduler and worker processes, all on loopback."""

import os
import re
import shlex
import socket
import subprocess
import sys
import textwrap
import time
from ipaddress import ip_address
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Security

import gridopt
from gridopt.engine import Engine
from gridopt.engine.cluster import local_client
from tests.grids import random_allocation, tcsc, triangle, triangle_tables, use_small_models, write_folder
from tests.problems.test_upfc import windy

TIMES = ["runtime", "solver_time", "point_details"]


@pytest.fixture(scope="module")
def own():
    with local_client(2) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def client(own):
    with Client(own.scheduler.address, security=own.security) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def address():
    """A cluster as users start it themselves."""
    keys = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **keys) as cluster:
        yield cluster.scheduler_address


def assert_same(one, other):
    xr.testing.assert_equal(*(each.data.drop_vars(TIMES, errors="ignore") for each in (one, other)))


@pytest.mark.slow
@pytest.mark.guard
@pytest.mark.filterwarnings("error::UserWarning")
def test_large_task_reaches_its_worker_without_a_warning(client):
    with Engine() as engine:
        assert engine.all(lambda shared, task: len(shared + task), bytes(20_000_000), [bytes(20_000_000)]) == [
            40_000_000
        ]


@pytest.mark.slow
@pytest.mark.guard
def test_cluster_listens_on_loopback_only_and_gives_the_serial_result(client, tmp_path, caplog):
    gridopt.merit_order("three-bus").to_csv(tmp_path / "samples.csv")
    keys = {"samples": tmp_path / "samples.csv", "max_devices": 0}
    runs = [
        gridopt.sweep("robust_pst", "three-bus", {"line_limit_scale": [1, 1.2]}, **keys, workers=n) for n in (None, 1)
    ]
    assert_same(*runs)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 2
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [each.laddr.ip for process in family for each in process.net_connections() if each.status == "LISTEN"]
    assert len(listening) >= 3
    assert all(ip_address(host).is_loopback for host in listening)


@pytest.mark.slow
@pytest.mark.guard
def test_local_cluster_lets_in_no_one_without_its_certificate(own):
    addresses = [own.scheduler.address, *own.nthreads()]
    for address in addresses:
        for security in (Security.temporary(), Security()):
            protocol = "tls" if security.require_encryption else "tcp"
            with pytest.raises((OSError, TimeoutError)):
                Client(address.replace("tls", protocol), security=security, timeout=0.5, set_as_default=False)
    workers = [psutil.Process(pid) for pid in own.run(os.getpid).values()]
    connections = [each for process in workers for each in process.net_connections()]
    listening = {each.laddr.port for each in connections if each.status == "LISTEN"}
    assert listening == {int(address.rpartition(":")[2]) for address in addresses[1:]}
    folder = Path(workers[0].cmdline()[-1])
    assert (folder / "key.pem").exists()
    assert folder.stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_pieces_restarts_and_populations_do_not_depend_on_the_workers(client, monkeypatch):
    use_small_models(monkeypatch, 5)
    allocation = gridopt.Network.from_frames(**random_allocation(1))
    runs = [
        lambda **keys: gridopt.dispatch(triangle([100, 150, 140]), devices=[tcsc(["AC"])], **keys),
        lambda **keys: gridopt.upfc_placement(windy([150.0, 120]), variant="full", restarts=25, sweeps=50, **keys),
        lambda **keys: gridopt.dfacts_allocation(
            allocation, method="evolutionary", population=60, generations=3, front_size=4, **keys
        ),
    ]
    for run in runs:
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert_same(run(), run(workers=1))
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= before + 3


@pytest.mark.slow
def test_worker_killed_midway_costs_no_point_and_one_that_always_kills_is_recorded(client, tmp_path):
    def fragile(model):
        load = float(model.network.data.load_p_set.sum())
        if load == 15 or (load == 75 and not (tmp_path / "died").exists()):
            (tmp_path / ("died" if load == 75 else "always")).touch()
            os._exit(1)

    once = gridopt.sweep("dispatch", triangle(), {"load_scale": [0.2, 0.5, 0.6, 0.7]}, extra_constraints=fragile).data
    assert (tmp_path / "died").exists()
    assert once.objective.values == pytest.approx([300, 750, 900, 1050])
    always = gridopt.sweep("dispatch", triangle(), {"load_scale": [0.1, 0.2, 0.3, 0.4]}, extra_constraints=fragile).data
    assert always.status.values.tolist() == ["crashed", "optimal", "optimal", "optimal"]


@pytest.mark.slow
@pytest.mark.parametrize("own_workers", [False, True])
def test_driver_killed_and_resumed(address, own_workers, tmp_path):
    write_folder(triangle_tables(), tmp_path / "grid")
    scales = [step / 25 for step in range(1, 21)]
    (tmp_path / "s.toml").write_text(f'problem = "dispatch"\nnetwork = "grid"\n[sweep]\nload_scale = {scales}')
    command = [
        sys.executable,
        "-m",
        "gridopt",
        "run",
        "s.toml",
        *(["--workers", "2"] if own_workers else ["--scheduler", address]),
    ]
    driver = subprocess.Popen(command, cwd=tmp_path)
    while len(list(tmp_path.glob("s.nc.parts/*.nc"))) < 2 and driver.poll() is None:
        time.sleep(0.01)
    workers = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    driver.wait()
    saved = len(list(tmp_path.glob("s.nc.parts/*.nc")))
    resumed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert f"{saved} of 20 points are done already" in resumed.stderr
    assert xr.load_dataset(tmp_path / "s.nc").objective.values == pytest.approx([1500 * scale for scale in scales])
    assert [each for each in psutil.wait_procs(workers, timeout=30)[1] if each.status() != psutil.STATUS_ZOMBIE] == []


def test_short_work_starts_no_workers_and_a_task_keeps_to_one_thread():
    from gridopt.options.common import SolveOptions

    with Engine(2) as engine:
        found = engine.all(lambda *_: (os.getpid(), SolveOptions().solver_settings.threads), None, [1, 2, 3])
    assert found == [(os.getpid(), 1)] * 3


def manual_examples():
    """The indented lines that end the page on dask."""
    page = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    commands, program = re.findall(r"(?m)(?:^    .*\n)+", page)[-2:]
    return [shlex.split(line, comments=True) for line in commands.splitlines()], textwrap.dedent(program)


@pytest.mark.release
def test_commands_of_the_manual_run_on_dasks_own_scheduler(tmp_path):
    """They get a free port on loopback, one worker, and one point of the sweep."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    scheduler, worker, run = (
        [sys.executable, "-m", *(word.replace("HOST:8786", f"127.0.0.1:{port}") for word in line)]
        for line in manual_examples()[0]
    )
    scheduler += ["--host=127.0.0.1", f"--port={port}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    worker += ["--nworkers=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--no-nanny"]
    servers = [subprocess.Popen(line, cwd=tmp_path) for line in (scheduler, worker)]
    try:
        with Client(f"tcp://127.0.0.1:{port}", timeout=120) as client:
            client.wait_for_workers(1, timeout=120)
            subprocess.run([*run, "--set", "sweep.load_scale=[1.0]"], cwd=tmp_path, check=True, timeout=600)
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    finally:
        for server in servers:
            server.kill()
            server.wait()
    assert gridopt.read_result(tmp_path / "sweep-load.nc").check().ok


@pytest.mark.release
def test_program_of_the_manual_runs_with_a_local_scheduler_for_slurm(address, tmp_path, monkeypatch):
    class Cluster:
        scheduler_address = address

        def __init__(self, **_):
            self.scale = lambda jobs: None

    monkeypatch.chdir(tmp_path)
    modules = {
        "dask_jobqueue": SimpleNamespace(SLURMCluster=Cluster),
        "distributed": SimpleNamespace(Client=lambda cluster: Client(cluster.scheduler_address)),
    }
    with Client(address, set_as_default=False) as client:
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        exec(manual_examples()[1], {"gridopt": gridopt, **modules})
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= before + 2
    assert gridopt.read_result("sweep.nc").data.objective.notnull().all()
