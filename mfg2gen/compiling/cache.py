"""The user's cache of compiled extensions, and compiling into it."""

import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mfg2gen.base.files import located
from mfg2gen.compiling import binary, extension, worker
from mfg2gen.errors import BuildError
from mfg2gen.records.source import Unit

SOURCES = "model_*.source"
"""These are the names of the sources of model files. See sources.py."""

_OURS = re.compile(r"(kernels_[0-9a-f]{16}\.[0-9a-f]{12})\.")
_ADVICE = {
    extension.NO_COMPILER: "No working C compiler was found. Install one (`apt install gcc`, `xcode-select --install`, "
    "or Microsoft's C++ Build Tools), or correct CC and CFLAGS.",
    extension.NO_HEADERS: "Python.h was not found. Install Python's headers (`apt install python3-dev`, "
    "or `dnf install python3-devel`).",
}


def folder() -> Path:
    """Return MFG2GEN_CACHE; or the user's cache folder; or, if that cannot be written, a private temporary one."""
    if chosen := os.environ.get("MFG2GEN_CACHE"):
        return located(chosen, BuildError).absolute()
    from platformdirs import user_cache_path

    user = os.getuid() if hasattr(os, "getuid") else 0
    for path in (user_cache_path("mfg2gen", appauthor=False), Path(tempfile.gettempdir(), f"mfg2gen-{user}")):
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = path.stat()
        except OSError:
            continue
        # Code is loaded from here, so nobody else may be able to write to it.
        if os.access(path, os.W_OK) and (os.name == "nt" or (status.st_uid == user and not status.st_mode & 0o022)):
            return path
    raise BuildError("There is no private folder for the cache. Set MFG2GEN_CACHE to a folder that you can write.")


def obtain(unit: Unit) -> Path:
    """Return the extension for this machine, compiled now unless it is in the cache."""
    home = folder()
    if found := binary.find(home, unit):
        return found
    from filelock import FileLock

    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(home / f"{binary.stem(unit)}.lock"):
            return binary.find(home, unit) or _compile(home, unit)
    except OSError as error:
        raise BuildError(f"Cannot use the cache {home}: {error}. Set MFG2GEN_CACHE to another folder.") from error


def obtain_all(units: Sequence[Unit]) -> list[Path]:
    """Return several extensions, and compile side by side any that are missing."""
    home = folder()
    found = [binary.find(home, unit) for unit in units]
    if found.count(None) < 2:
        return [path or obtain(unit) for path, unit in zip(found, units, strict=True)]
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(len(units)) as threads:
        return list(threads.map(obtain, units))


def _compile(home: Path, unit: Unit) -> Path:
    stem = binary.stem(unit)
    for abandoned in home.glob(f"{stem}.work*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    log = home / f"{stem}.log"
    with tempfile.TemporaryDirectory(prefix=f"{stem}.work", dir=home, ignore_cleanup_errors=True) as scratch:
        work = Path(scratch)
        for name, text in binary.files_for(unit).items():
            (work / name).parent.mkdir(exist_ok=True)
            (work / name).write_text(text, encoding="utf-8")
        status = worker.compile_in(str(work), binary.module_name(unit), binary.plan_for(unit), str(log))
        if status:
            last = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()[-3:]
            general = "\n    ".join(["Compiling failed. Check CC, CFLAGS and LDFLAGS. The log ends:", *last])
            raise BuildError(f"{_ADVICE.get(status, general)}\nThe full log is {log}")
        report = json.loads((work / "report.json").read_text(encoding="ascii"))
        if not report["tuned"]:
            message = f"The compiler failed with the tuned flags, so the kernels are several times slower. See {log}"
            warnings.warn(message, stacklevel=2)
        report["title"] = unit.title
        (home / f"{stem}.json").write_text(json.dumps(report), encoding="ascii")
        return binary.store(home, unit, next((work / "lib").iterdir()).read_bytes())


def report(extension_path: Path) -> dict[str, Any]:
    """Return the compiler, flags, libraries and title that a cached extension was built with, as far as they are on
    record.
    """
    try:
        return dict(json.loads(extension_path.with_suffix("").with_suffix(".json").read_text(encoding="ascii")))
    except (OSError, ValueError):
        return {}


def entries() -> list[Path]:
    return sorted(path for path in folder().glob(f"kernels_*{binary.SUFFIX}") if _OURS.match(path.name))


def clear() -> int:
    """Remove the builds, other than any in progress, and nothing else. Return how many there were."""
    from filelock import FileLock, Timeout

    home, before = folder(), len(entries())
    for stem in {match[1] for path in home.glob("kernels_*") if (match := _OURS.match(path.name))}:
        try:
            with FileLock(home / f"{stem}.lock", timeout=0):
                for path in home.glob(f"{stem}.*"):
                    if path.is_dir():
                        shutil.rmtree(path)
                    elif os.name != "nt" or path.suffix != ".lock":
                        path.unlink()
        except Timeout:
            continue
        except OSError as error:
            raise BuildError(f"Cannot clear the cache {home}: {error}.") from error
    for path in home.glob(SOURCES):
        with suppress(OSError):
            path.unlink()
    return before - len(entries())
