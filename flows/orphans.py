"""Make the runs that `serve` starts end with it, even if it is killed outright.

Prefect would keep one retrying a server that has gone, and it might hold the archive meanwhile.
"""

import os
import threading
import time

_PARENT = "ADCS_GROUND_SERVED_BY"


def adopt_children() -> None:
    os.environ[_PARENT] = str(os.getpid())


def end_with_parent() -> None:
    """Does nothing outside such a run. Stopping dead is safe: the archive is made for it."""
    parent = int(os.environ.get(_PARENT, os.getpid()))

    def watch() -> None:
        while True:
            try:
                os.kill(parent, 0)
            except OSError:
                os._exit(1)
            time.sleep(1)

    if parent != os.getpid():
        threading.Thread(target=watch, daemon=True).start()
