"""What a process with thousands of connections needs from the system."""

import os
import sys
from contextlib import suppress


def raise_open_file_limit() -> None:
    """The usual soft limit of 1,024 is less than one worker's connections."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def yield_to_running_threads() -> None:
    """Threads started from now on, gRPC's among them, wait their turn when they wake.

    Where they share a core with the event loop, they would interrupt it for every message.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
