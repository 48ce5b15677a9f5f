"""What a binary depends on besides its source: the CPU, Python, the C library, and the compiler's settings."""

import os
import sys
import threading
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES

from mfg2gen.compiling import flags
from mfg2gen.records.source import fingerprint


@cache
def cpu_features() -> tuple[str, ...]:
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as lines:
            for line in lines:
                if line.startswith(("flags", "Features")):
                    return tuple(sorted(line.partition(":")[2].split()))
    except OSError:
        pass
    import platform
    from importlib import import_module

    core = import_module("numpy._core._multiarray_umath")
    # NumPy's list is shorter than what -march=native may use, so a binary is not shared between such machines.
    return (platform.node(), *sorted(name.lower() for name, present in core.__cpu_features__.items() if present))


def key() -> str:
    settings = [os.environ.get(name, "") for name in flags.ENVIRONMENT]
    return fingerprint(sys.version, EXTENSION_SUFFIXES[0], flags.libc_version(), *cpu_features(), *settings)[:12]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_worker() -> bool:
    """Whether this is a thread or a process that another has started."""
    processes = sys.modules.get("multiprocessing")
    return threading.current_thread() is not threading.main_thread() or bool(processes and processes.parent_process())


def spare_cores() -> int:
    """The threads that one job may use. A worker's siblings already fill the other cores."""
    return 1 if is_worker() else cores()


@cache
def memory() -> float:
    """Bytes of memory, or a container's share of it."""
    try:
        size = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        size = 2.0**36
    try:
        with open("/sys/fs/cgroup/memory.max", encoding="ascii") as limit:
            return min(size, float(limit.read()))
    except (OSError, ValueError):
        return size
