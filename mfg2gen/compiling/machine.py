"""What a binary depends on besides its source: the CPU, Python, the C library, and the compiler's settings."""

import os
import sys
from contextlib import suppress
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
    from importlib import import_module

    core = import_module("numpy._core._multiarray_umath")
    # NumPy's list is shorter than what -march=native may use, so the model of the processor counts too.
    return (_processor(), *sorted(name.lower() for name, present in core.__cpu_features__.items() if present))


def _processor() -> str:
    import ctypes
    import platform

    if sys.platform == "darwin":
        name, size = ctypes.create_string_buffer(256), ctypes.c_size_t(256)
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).sysctlbyname(b"machdep.cpu.brand_string", name, ctypes.byref(size), None, 0)
        if name.value:
            return name.value.decode(errors="replace")
    return os.environ.get("PROCESSOR_IDENTIFIER") or platform.machine()


def key() -> str:
    settings = [os.environ.get(name, "") for name in flags.ENVIRONMENT]
    return fingerprint(sys.version, EXTENSION_SUFFIXES[0], flags.libc_version(), *cpu_features(), *settings)[:12]
