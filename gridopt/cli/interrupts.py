"""Makes sure that a second Ctrl-C ends the command, even while a solver lets no Python code run."""

import os
import signal
import socket
import threading
import time

# After the second Ctrl-C, the command has this many seconds to end in good order.
GRACE_SECONDS = 2.0


def end_on_second_interrupt(exit_code: int) -> None:
    """Python hands signals to the main thread only between its own steps, but notes each on a socket at once."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        presses = 0
        while presses < 2:
            if not (number := heard.recv(1)):
                return
            presses += number[0] == signal.SIGINT
        time.sleep(GRACE_SECONDS)
        os.write(2, b"\x1b[?25h" * os.isatty(2) + b"Interrupted.\n")  # the progress display has hidden the cursor
        os._exit(exit_code)

    threading.Thread(target=watch, daemon=True).start()
