"""The peak memory of one job, in a process that does many."""

import sys
from contextlib import suppress

_RESET_PEAK_RSS = "5"


def reset_peak_memory() -> None:
    with suppress(OSError), open("/proc/self/clear_refs", "w") as file:
        file.write(_RESET_PEAK_RSS)


def peak_memory() -> int:
    """The most resident bytes since the last reset; without Linux's /proc, since the process began."""
    with suppress(OSError), open("/proc/self/status", "rb") as lines:
        for line in lines:
            if line.startswith(b"VmHWM:"):
                return int(line.split()[1]) * 1024
    with suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    import psutil

    used = psutil.Process().memory_info()
    return getattr(used, "peak_wset", used.rss)  # Windows calls it the working set
