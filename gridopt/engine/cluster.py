"""Finds, joins or starts a dask cluster."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask
from distributed import Client, LocalCluster, default_client

from gridopt.errors import InputError

LOOPBACK = "127.0.0.1"
START_SECONDS, CONNECT_SECONDS = 120, 10
# dask's defaults suit short tasks: they sample each one's stack, and hand freed memory back at once.
_FOR_SOLVING = {
    "distributed": {
        "worker": {"profile": {"enabled": False}, "preload": ["import gc; gc.set_threshold(200_000, 10, 10)"]},
        "nanny": {"pre-spawn-environ": {"MALLOC_TRIM_THRESHOLD_": None}},
    }
}


def active_client() -> Client | None:
    with suppress(ValueError):
        return client if (client := default_client()).status == "running" else None
    return None


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Give the address that it printed."
        ) from None
    with client:
        yield client


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Everything listens on loopback only. The workers end with the scheduler, even if this process is killed.

    They are started by dask's own command, since `multiprocessing` would run the user's script again in each.
    """
    # A solver can hold the interpreter for long, and a task that kills its worker gets one more try.
    patient = {"distributed.scheduler.worker-ttl": None, "distributed.scheduler.allowed-failures": 1}
    scheduler = {
        "host": LOOPBACK,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
    }
    with (
        dask.config.set(patient),
        tempfile.TemporaryDirectory(prefix="gridopt-") as folder,
        (Path(folder) / "log").open("w") as log,
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **scheduler) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [f"--nworkers={workers}", "--nthreads=1", "--memory-limit=0", f"--host={LOOPBACK}", "--no-dashboard"]
        command += [
            f"--dashboard-address={LOOPBACK}:0",
            f"--local-directory={folder}",
            f"--death-timeout={CONNECT_SECONDS}",
        ]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONSAFEPATH": "1"}
        environment["DASK_INTERNAL_INHERIT_CONFIG"] = dask.config.serialize(_FOR_SOLVING)
        # In a session of their own, they do not hear the Ctrl-C that is meant for this process.
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log, start_new_session=True)
        try:
            _await_a_worker(client, process, Path(log.name))
            yield client
        finally:
            _stop(process)


def _await_a_worker(client: Client, process: subprocess.Popen, log: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not client.nthreads():
        if process.poll() is not None or time.monotonic() > deadline:
            raise InputError(f"The workers did not start: {log.read_text().strip()[-300:]}. Run with one worker.")
        time.sleep(0.05)


def _stop(process: subprocess.Popen) -> None:
    """At once: a worker would finish its solve first."""
    import psutil

    with suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        for each in (parent, *parent.children(recursive=True)):
            with suppress(psutil.Error):
                each.kill()
    process.wait()
