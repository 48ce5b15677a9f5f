"""Cython and setuptools, as a script that compiles one extension for each line of its input. `worker.py` runs it.

A process of its own keeps their global state, the user's setup.cfg, and the compiler's output out of the caller.
"""

import gc
import json
import os
import sys
import sysconfig
import threading
import traceback
from pathlib import Path
from typing import Any

FAILED, NO_COMPILER, NO_HEADERS = 1, 3, 4

IDLE_SECONDS = 600
"""The process ends after so long without a job, and gives its memory back."""

Attempts = list[tuple[list[str], list[str]]]
"""These are flags and libraries, from the fastest to the most portable."""

_attempts: dict[str, Attempts] = {}


def find_the_callers_packages(job: dict[str, Any]) -> None:
    """Add the caller's import paths after the standard library, which a user's file such as random.py must not hide."""
    standard = sys.path.index(sysconfig.get_path("stdlib")) + 1 if sysconfig.get_path("stdlib") in sys.path else 0
    sys.path[standard:standard] = job["tool_paths"]
    sys.path += job["other_paths"]


def accepts(compiler: Any, flags: list[str], text: str = "int probe(void) { return 0; }\n") -> bool:
    """Tell whether the compiler translates this text with these flags."""
    from setuptools.errors import CCompilerError, ExecError, PlatformError

    Path("probe.c").write_text(text, encoding="ascii")
    try:
        compiler.compile(["probe.c"], extra_postargs=flags)
    except (CCompilerError, ExecError, PlatformError, OSError):
        return False
    return True


def attempts_for(compiler: Any, plan: dict[str, Any]) -> Attempts:
    """Return what the compiler accepts of the plan: tuned, with the vector maths library and without; and portable."""

    def accepted(flags: list[str]) -> list[str]:
        return flags if accepts(compiler, flags) else [flag for flag in flags if accepts(compiler, [flag])]

    def accepted_groups(groups: list[list[str]]) -> list[str]:
        return [flag for group in groups if accepts(compiler, group) for flag in group]

    if compiler.compiler_type == "msvc":
        return [(plan["msvc"], [])]
    safe = accepted(plan["safe"])
    tuned = safe + accepted(plan["tuning"]) + accepted_groups(plan["optional"])
    attempts = [(tuned, ["m"]), (safe, ["m"])]
    if vector := accepted_groups(plan["vector_maths"]):
        attempts.insert(0, (tuned + vector, ["mvec", "m"]))
    return attempts


def build(name: str, plan: dict[str, Any]) -> int:
    """Compile `name.pyx` in the working folder into `lib/`, write `report.json`, and return the status."""
    from Cython.Compiler import Main, Options
    from setuptools import Distribution, Extension
    from setuptools.command.build_ext import build_ext
    from setuptools.errors import CCompilerError

    class Build(build_ext):
        status = FAILED

        def build_extension(self, ext: Extension) -> None:
            command = getattr(self.compiler, "compiler_so", ["cl"])
            if (setting := json.dumps([command, os.environ.get("PATH"), plan])) not in _attempts:
                if not accepts(self.compiler, []):
                    self.status = NO_COMPILER
                    return
                _attempts[setting] = attempts_for(self.compiler, plan)
            Options.docstrings = False
            if Main.compile(os.path.abspath(f"{name}.pyx")).num_errors:
                return
            attempts = _attempts[setting]
            for ext.extra_compile_args, ext.libraries in attempts:
                try:
                    super().build_extension(ext)
                except CCompilerError as error:
                    print(error, flush=True)
                    continue
                is_tuned = len(attempts) == 1 or ext.extra_compile_args != attempts[-1][0]
                report = dict(compiler=command[0], flags=ext.extra_compile_args, libraries=ext.libraries)
                Path("report.json").write_text(json.dumps(report | {"tuned": is_tuned}), encoding="ascii")
                self.status = 0
                return
            if not accepts(self.compiler, [], "#include <Python.h>\n"):
                self.status = NO_HEADERS if accepts(self.compiler, []) else NO_COMPILER

    command = Build(Distribution({"ext_modules": [Extension(name, [f"{name}.c"])]}))
    command.build_lib, command.build_temp, command.force = "lib", "objects", True
    command.ensure_finalized()
    command.run()
    return command.status


def print_to(path: str) -> None:
    """Send all that this process and its children print to a file."""
    with open(path, "wb") as file:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            os.dup2(file.fileno(), stream.fileno())


def run(job: dict[str, Any]) -> int:
    """Do one job in its own folder and environment, and return its status."""
    home = os.getcwd()
    try:
        print_to(job["log"])
        os.chdir(job["folder"])
        os.environ.clear()
        os.environ.update(job["environment"])
        return build(job["name"], job["plan"])
    except Exception:
        traceback.print_exc()
        return FAILED
    finally:
        os.chdir(home)
        print_to(os.devnull)


def serve() -> None:
    """Answer each line of the input with the status of its job, until the input ends."""
    sys.setrecursionlimit(10_000)
    gc.disable()  # Cython builds one large tree, which is collected between jobs.
    with open(os.dup(sys.stdout.fileno()), "w", encoding="ascii") as answers:
        for count in range(sys.maxsize):
            timer = threading.Timer(IDLE_SECONDS, os._exit, [0])
            timer.start()
            line = sys.stdin.readline()
            timer.cancel()
            if not line:
                return
            job = json.loads(line)
            if count == 0:
                find_the_callers_packages(job)
            print(run(job), file=answers, flush=True)
            gc.collect()
            if count == 0:
                gc.freeze()  # What the first job leaves are Cython's own tables.


if __name__ == "__main__":
    try:
        serve()
    finally:
        os._exit(0)  # Ctrl-C must not leave it waiting for its timer.
