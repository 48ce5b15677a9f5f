"""Commands on this machine. Each docstring is the command's help."""

import sys
from argparse import Namespace

from mfg2gen.assembly import family_of


def cache(options: Namespace) -> None:
    """List the cached builds, or clear them."""
    from mfg2gen.compiling import cache as builds
    from mfg2gen.compiling import machine

    if options.action == "clear":
        print(f"Removed {builds.clear()} build(s) from {builds.folder()}.")
        return
    entries = builds.entries()
    for path in entries:
        where = "" if machine.key() in path.name else " (for another machine or compiler)"
        title = builds.report(path).get("title", "?")[:70]
        print(f"{path.name.partition('.')[0]}  {path.stat().st_size / 1e3:4.0f} kB  {title}{where}")
    print(f"{len(entries)} build(s) in {builds.folder()}.")


def doctor(options: Namespace) -> None:
    """Build a small model, and report the compiler, the flags and the vector instructions in use."""
    import platform
    from importlib.metadata import version

    import mfg2gen
    from mfg2gen.base import resources
    from mfg2gen.compiling import cache as builds
    from mfg2gen.emit.source import emit
    from mfg2gen.pipeline import derivation_of
    from mfg2gen.solving.grids.line import LineGrid

    print(f"mfg2gen:      {mfg2gen.__version__} on Python {sys.version.split()[0]}, {platform.platform()}")
    print(
        "libraries:    " + ", ".join(f"{name} {version(name)}" for name in ("numpy", "sympy", "cython", "setuptools"))
    )
    print(f"cache:        {builds.folder()}")
    print(f"cores:        {resources.cores()}", flush=True)
    games = family_of(emit(derivation_of(mfg2gen.Model(lambda i, theta, mu: mu[3 - i] ** 2.3, terminal=0, horizon=1))))
    extension = builds.obtain(games.model.source.line)
    report = builds.report(extension)
    instructions, compiler = (text.decode() for text in games.model.line_kernels[0].TARGET)
    print(f"compiler:     {report.get('compiler', '?')} ({compiler})")
    print(f"flags:        {' '.join(report.get('flags', ['?']))}")
    print(f"vectors:      {instructions}")
    print(f"log and pow:  {'vector (libmvec)' if b'_ZGV' in extension.read_bytes() else 'scalar'}")
    LineGrid(games()).solve(None)
    print("A model builds and solves.")
