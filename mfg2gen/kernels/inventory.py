"""The files that an extension is made from, and the hash of all that generates it."""

import re
from functools import cache
from pathlib import Path

from mfg2gen.records.source import MARK, Source, fingerprint

HOME = Path(__file__).parent
MAIN, MODEL = "module.pyx", "model.pxi"

_REFERENCE = re.compile(r'^(?:include|#include|cdef extern from) "([^"]+)"', re.MULTILINE)
_GENERATOR = ("formulas", "reading", "symbolic", "emit", "compiling")


def kernels(home: Path = HOME) -> dict[str, str]:
    """The main file, and every file here that it includes. Whatever else lies beside them is no kernel."""
    texts, pending = dict[str, str](), [MAIN]
    while pending:
        name = pending.pop()
        if name not in texts and name != MODEL and (home / name).is_file():
            texts[name] = (home / name).read_text(encoding="utf-8")
            pending += _REFERENCE.findall(texts[name])
    return dict(sorted(texts.items()))


def files_for(source: Source) -> dict[str, str]:
    """The texts of an extension's files, by their paths."""
    texts = {name: f"{'//' if name.endswith('.h') else '#'} {MARK}\n{text}" for name, text in kernels().items()}
    return {MODEL: source.code, f"kernels_{source.digest}.pyx": texts.pop(MAIN), **texts}


@cache
def generator_fingerprint() -> str:
    """It covers the code that derives, emits and compiles, so that no build outlives a correction to it."""
    modules = [path for name in _GENERATOR for path in sorted((HOME.parent / name).glob("[a-z_]*.py"))]
    return fingerprint(*kernels().values(), *(path.read_bytes() for path in modules))
