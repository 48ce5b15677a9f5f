"""The cores and the memory that this process may use, in a container too."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from mfg2gen.errors import SolveError

USABLE_MEMORY = 0.8
CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MEMORY_IF_UNKNOWN = 2.0**36


def _groups(controller: str) -> Iterator[Path]:
    """Return the folders of this process's control groups and of their parents, in both of Linux's layouts."""
    own = {"": "", controller: ""}
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text(encoding="utf-8").splitlines():
            _, controllers, place = line.split(":", 2)
            own |= dict.fromkeys(set(controllers.split(",")) & set(own), place.lstrip("/"))
    for hierarchy, place in own.items():
        yield from (CONTROL_GROUPS / hierarchy / part for part in (Path(place), *Path(place).parents))


def _numbers(*files: Path) -> list[float]:
    """Return the numbers in some files, or None if one is missing or says "max"."""
    try:
        return [float(word) for file in files for word in file.read_text(encoding="ascii").split()]
    except (OSError, ValueError):
        return []


@cache
def _cpu_quota() -> float:
    quota = math.inf
    for group in _groups("cpu"):
        limit = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(limit) == 2 and min(limit) > 0:
            quota = min(quota, limit[0] / limit[1])
    return quota


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


def is_worker() -> bool:
    """Tell whether this is a thread or a process that another has started."""
    processes = sys.modules.get("multiprocessing")
    return threading.current_thread() is not threading.main_thread() or bool(processes and processes.parent_process())


def spare_cores() -> int:
    """Return the number of threads that one job may use. A worker's siblings already fill the other cores."""
    return 1 if is_worker() else cores()


def _address_space() -> float:
    """Return the bytes that are left under the limits of `ulimit -v` and `ulimit -d`, as batch systems set them."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            pages = _numbers(Path("/proc/self/statm"))
            left = min(left, limit - (pages[column] * resource.getpagesize() if pages else 0))
    return max(left, 0)


def memory() -> float:
    """Return the bytes that this process may use."""
    return min(_installed_memory(), _address_space())


@cache
def _installed_memory() -> float:
    try:
        size = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, OSError, ValueError):
        size = _MEMORY_IF_UNKNOWN
    files = (group / name for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min([size, *(limit for file in files for limit in _numbers(file))])


def fits(doubles: float) -> bool:
    return 8 * doubles <= USABLE_MEMORY * memory()


def refuse_unless_it_fits(doubles: float, what: str, fix: str) -> None:
    if not fits(doubles):
        raise SolveError(
            f"{what} would take about {8e-9 * doubles:.3g} GB of memory, and there is {memory() / 1e9:.3g} GB. {fix}"
        )
