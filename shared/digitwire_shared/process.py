"""What a process with thousands of connections needs from the system."""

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
