"""Finds, joins or starts a dask cluster."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security, default_client

from gridopt.errors import InputError

LOOPBACK = "127.0.0.1"
KEY_FILE, CERTIFICATE_FILE = "key.pem", "certificate.pem"
# dask opens a web server even without a dashboard. It gets no pages, and is closed as soon as it has started.
NO_PAGES: dict[str, Any] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}
START_SECONDS, CONNECT_SECONDS = 120, 10


def active_client() -> Client | None:
    with suppress(ValueError):
        return client if (client := default_client()).status == "running" else None
    return None


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Give the address that it printed."
        ) from None
    with client:
        yield client


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """The workers end with this process, even if it is killed.

    Any user of the machine can reach a port on loopback. So every connection must show a certificate that is made for
    this cluster alone, and that lies in a folder which only this user can read.
    """
    # A solver can hold the interpreter for long, and a task that kills its worker gets one more try.
    patient: dict[str, Any] = {"distributed.scheduler.worker-ttl": None, "distributed.scheduler.allowed-failures": 1}
    # Tasks queue where their shared input is, and reach an idle worker only by being stolen.
    patient["distributed.scheduler.work-stealing-interval"] = "50ms"
    security = Security.temporary()
    scheduler = {
        "host": LOOPBACK,
        "protocol": "tls://",
        "security": security,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
    }
    with (
        dask.config.set(patient | NO_PAGES),
        tempfile.TemporaryDirectory(prefix="gridopt-") as folder,
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **scheduler) as cluster,
        Client(cluster, security=security, set_as_default=False) as client,
        closing(_Workers(workers, cluster.scheduler_address, Path(folder), security)) as processes,
    ):
        cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        deadline = time.monotonic() + START_SECONDS
        while not client.nthreads():
            if processes.have_ended() or time.monotonic() > deadline:
                raise InputError(f"The workers did not start: {processes.last_words()}. Run with one worker.")
            time.sleep(0.02)
        processes.keep_alive()
        yield client


class _Workers:
    """Plain processes: `multiprocessing` would run the user's script again, and dask's nanny doubles the start-up."""

    def __init__(self, count: int, address: str, folder: Path, security: Security) -> None:
        tls = security.get_tls_config_for_role("worker")
        (folder / KEY_FILE).write_text(tls["key"] + tls["cert"])
        (folder / CERTIFICATE_FILE).write_text(tls["ca_file"])
        self._log, self._closed = folder / "log", threading.Event()
        self._command = [sys.executable, "-m", "gridopt.engine.worker", address, str(folder)]
        self._processes = [self._start() for _ in range(count)]
        self._watch = threading.Thread(target=self._replace_the_dead, daemon=True)

    def _start(self) -> subprocess.Popen:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONSAFEPATH": "1"}
        environment |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        # In a session of its own, it does not hear the Ctrl-C that is meant for this process.
        with self._log.open("a") as log:
            return subprocess.Popen(
                self._command, env=environment, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )

    def have_ended(self) -> bool:
        return all(process.poll() is not None for process in self._processes)

    def last_words(self) -> str:
        return self._log.read_text(errors="replace").strip()[-300:]

    def keep_alive(self) -> None:
        self._watch.start()

    def _replace_the_dead(self) -> None:
        while not self._closed.wait(0.2):
            for number, process in enumerate(self._processes):
                if process.poll() is not None:
                    process.communicate()
                    self._processes[number] = self._start()

    def close(self) -> None:
        """At once: a worker would finish its solve first."""
        self._closed.set()
        if self._watch.is_alive():
            self._watch.join()
        for process in self._processes:
            process.kill()
            process.communicate()
