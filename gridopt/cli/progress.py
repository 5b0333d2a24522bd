"""Shows the library's progress and warnings on standard error."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress_bar import ProgressBar
from rich.status import Status
from rich.table import Table
from rich.text import Text

from gridopt.engine import in_task

# Without a terminal, a stage that goes on writes one line in this many seconds.
_SECONDS_BETWEEN_LINES = 5.0


class _Progress(logging.Handler):
    def __init__(self, console: Console, status: Status) -> None:
        super().__init__()
        self._console, self._status = console, status
        self._start = self._last_line = time.perf_counter()
        self._stage = ""
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        now, message = time.perf_counter(), record.getMessage()
        if record.levelno >= logging.WARNING:
            if message not in self._warned:  # every point of a sweep may have the same
                self._warned.add(message)
                self._console.print(Text(f"Warning: {message}", style="yellow"))
            return
        if in_task() and not hasattr(record, "progress"):
            return  # the steps of one task would drown the count of them all
        line = Text(f"[{now - self._start:5.1f} s] {message}", style="dim")
        if steps := getattr(record, "progress", None):
            grid = Table.grid(padding=(0, 1))
            grid.add_row(ProgressBar(completed=steps[0], total=steps[1], width=20), line)
            self._status.update(grid)
        else:
            self._status.update(line)
        stage = message.partition(":")[0].rstrip("0123456789")
        if stage != self._stage or (not self._console.is_terminal and now - self._last_line > _SECONDS_BETWEEN_LINES):
            self._stage, self._last_line = stage, now
            self._console.print(line)


@contextmanager
def showing_progress() -> Iterator[None]:
    console, logger = Console(stderr=True, soft_wrap=True), logging.getLogger("gridopt")
    with console.status("") as status:
        handler, level = _Progress(console, status), logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
