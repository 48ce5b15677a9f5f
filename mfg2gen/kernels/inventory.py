"""The files that an extension is made from, and the hash of all that generates it."""

import re
from functools import cache
from pathlib import Path

from mfg2gen.records.source import ENGINE, LINE, LOOPS, MARK, PATHS, SIMPLEX, Unit, fingerprint

HOME = Path(__file__).parent
EMITTED = {LINE: "model.pxi", LOOPS: "loops.pxi", SIMPLEX: "schemes.pxi"}

_REFERENCE = re.compile(r'^(?:include|#include|cdef extern from) "([^"]+)"', re.MULTILINE)
_GENERATOR = ("formulas", "programs", "analysis", "symbolic", "emit")
_MAINS = (LINE, PATHS, ENGINE, LOOPS, SIMPLEX)


def kernels(home: Path = HOME, mains: tuple[str, ...] = _MAINS) -> dict[str, str]:
    """Return the main files, and every file here that they include. Whatever else lies beside them is no kernel."""
    texts, pending = dict[str, str](), list(mains)
    while pending:
        name = pending.pop()
        if name not in texts and name not in EMITTED.values() and (home / name).is_file():
            texts[name] = (home / name).read_text(encoding="utf-8")
            pending += _REFERENCE.findall(texts[name])
    return dict(sorted(texts.items()))


@cache
def _marked_kernels(main: str) -> dict[str, str]:
    return {
        name: f"{'//' if name.endswith('.h') else '#'} {MARK}\n{text}" for name, text in kernels(mains=(main,)).items()
    }


def texts_of(unit: Unit) -> dict[str, str]:
    """Return the texts that an extension is compiled from, by their paths."""
    emitted = {EMITTED[unit.main]: unit.code} if unit.main in EMITTED else {}
    return emitted | _marked_kernels(unit.main)


@cache
def generator_fingerprint() -> str:
    """Return a hash of the code that derives and emits, so that no generated folder outlives a correction to it."""
    modules = [path for name in _GENERATOR for path in sorted((HOME.parent / name).rglob("[a-z_]*.py"))]
    missing = [name for name in _GENERATOR if not (HOME.parent / name).is_dir()]
    assert not missing, f"The generator has no folder {missing}."
    texts = (text for main in _MAINS for text in _marked_kernels(main).values())
    return fingerprint(*texts, *(path.read_bytes() for path in modules))
