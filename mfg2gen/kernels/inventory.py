"""The files that an extension is made from, and the hash of all that generates it."""

import re
from functools import cache
from pathlib import Path

from mfg2gen.records.source import ENGINE, LINE, LOOPS, MARK, PATHS, SIMPLEX, Unit, fingerprint

HOME = Path(__file__).parent
EMITTED = {LINE: "model.pxi", LOOPS: "loops.pxi", SIMPLEX: "schemes.pxi"}

_REFERENCE = re.compile(r'^(?:include|#include|cdef extern from) "([^"]+)"', re.MULTILINE)
_GENERATOR = ("formulas", "reading", "reading/network", "symbolic", "symbolic/network", "emit", "compiling")


def kernels(home: Path = HOME, mains: tuple[str, ...] = (LINE, PATHS, ENGINE, LOOPS, SIMPLEX)) -> dict[str, str]:
    """The main files, and every file here that they include. Whatever else lies beside them is no kernel."""
    texts, pending = dict[str, str](), list(mains)
    while pending:
        name = pending.pop()
        if name not in texts and name not in EMITTED.values() and (home / name).is_file():
            texts[name] = (home / name).read_text(encoding="utf-8")
            pending += _REFERENCE.findall(texts[name])
    return dict(sorted(texts.items()))


def files_for(unit: Unit) -> dict[str, str]:
    """The texts of an extension's files, by their paths."""
    own = kernels(mains=(unit.main,))
    texts = {name: f"{'//' if name.endswith('.h') else '#'} {MARK}\n{text}" for name, text in own.items()}
    emitted = {EMITTED[unit.main]: unit.code} if unit.main in EMITTED else {}
    return {**emitted, f"kernels_{unit.digest}.pyx": texts.pop(unit.main), **texts}


@cache
def generator_fingerprint() -> str:
    """It covers the code that derives, emits and compiles, so that no build outlives a correction to it."""
    modules = [path for name in _GENERATOR for path in sorted((HOME.parent / name).glob("[a-z_]*.py"))]
    return fingerprint(*kernels().values(), *(path.read_bytes() for path in modules))
