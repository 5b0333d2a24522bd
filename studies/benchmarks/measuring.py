"""Times a whole process."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import tomli_w


def measured(command: list[str], log: Path) -> tuple[float, float, int]:
    """Seconds, peak memory in MB, and the exit code. It needs Linux or macOS."""
    with log.open("w") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - start, megabytes, os.waitstatus_to_exitcode(status)


def run_study(study: dict[str, Any], result: Path) -> tuple[float, float]:
    """The seconds and the peak MB of `gridopt run`."""
    path, log = result.with_suffix(".toml"), result.with_suffix(".log")
    path.write_text(tomli_w.dumps(study))
    seconds, megabytes, code = measured([sys.executable, "-m", "gridopt", "run", str(path), "-o", str(result)], log)
    if code:
        sys.exit(log.read_text())
    return seconds, megabytes
