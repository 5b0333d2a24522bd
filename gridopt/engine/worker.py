"""One local worker: `python -m gridopt.engine.worker ADDRESS FOLDER`. It ends when its standard input does."""

import asyncio
import os
import sys
import threading
from pathlib import Path

from gridopt.engine import collect_rarely


def _end_with_the_driver() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


async def _work(address: str, folder: str) -> None:
    import dask
    from distributed import Security, Worker

    from gridopt.engine.cluster import CERTIFICATE_FILE, KEY_FILE, LOOPBACK, NO_PAGES

    # Sampling a solver's stack tells nothing.
    dask.config.set({"distributed.worker.profile.enabled": False} | NO_PAGES)
    key, certificate = (str(Path(folder) / name) for name in (KEY_FILE, CERTIFICATE_FILE))
    security = Security(require_encryption=True, tls_ca_file=certificate, tls_worker_cert=key, tls_worker_key=key)
    private = {"host": LOOPBACK, "security": security, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    async with Worker(address, nthreads=1, memory_limit=0, local_directory=folder, **private) as worker:  # type: ignore[arg-type]
        worker.http_server.stop()
        await worker.finished()


if __name__ == "__main__":
    collect_rarely()
    threading.Thread(target=_end_with_the_driver, daemon=True).start()
    asyncio.run(_work(*sys.argv[1:]))
