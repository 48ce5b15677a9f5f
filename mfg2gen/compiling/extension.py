"""Cython and setuptools, run as a script in a scratch folder: `extension.py NAME`, with the file PLAN.

A process of its own keeps their global state, the user's setup.cfg, and the compiler's output out of the caller.
"""

import gc
import json
import sys
import sysconfig
from pathlib import Path
from typing import Any

NO_COMPILER, NO_HEADERS = 3, 4
PLAN = "plan.json"


def find_the_callers_packages(plan: dict[str, Any]) -> None:
    """They come after the standard library, which a user's file such as random.py must not hide."""
    standard = sys.path.index(sysconfig.get_path("stdlib")) + 1 if sysconfig.get_path("stdlib") in sys.path else 0
    sys.path[standard:standard] = plan["tool_paths"]
    sys.path += plan["other_paths"]


def main(name: str, plan: dict[str, Any]) -> None:
    gc.disable()  # Cython builds one large tree, and this process is too short-lived to need collecting.
    find_the_callers_packages(plan)
    from Cython.Compiler import Main, Options
    from setuptools import Distribution, Extension
    from setuptools.command.build_ext import build_ext
    from setuptools.errors import CCompilerError, ExecError, PlatformError

    class Build(build_ext):
        def accepts(self, flags: list[str], text: str = "int probe(void) { return 0; }\n") -> bool:
            Path("probe.c").write_text(text, encoding="ascii")
            try:
                self.compiler.compile(["probe.c"], extra_postargs=flags)
            except (CCompilerError, ExecError, PlatformError, OSError):
                return False
            return True

        def accepted(self, flags: list[str]) -> list[str]:
            return flags if self.accepts(flags) else [flag for flag in flags if self.accepts([flag])]

        def attempts(self) -> list[tuple[list[str], list[str]]]:
            """Flags and libraries: tuned, with the vector maths library and then without; and portable."""
            if self.compiler.compiler_type == "msvc":
                return [(plan["msvc"], [])]
            safe = self.accepted(plan["safe"])
            optional = [flag for group in plan["optional"] if self.accepts(group) for flag in group]
            tuned = self.accepted(plan["tuning"]) + optional
            vector = [flag for group in plan["vector_maths"] if self.accepts(group) for flag in group]
            return [*[(safe + tuned + vector, ["mvec", "m"])] * bool(vector), (safe + tuned, ["m"]), (safe, ["m"])]

        def build_extension(self, ext: Extension) -> None:
            if not self.accepts([]):
                sys.exit(NO_COMPILER)
            Options.docstrings = False
            if Main.compile(f"{name}.pyx").num_errors:
                sys.exit(1)
            attempts = self.attempts()
            for ext.extra_compile_args, ext.libraries in attempts:
                try:
                    super().build_extension(ext)
                except CCompilerError as error:
                    print(error, flush=True)
                    continue
                compiler = getattr(self.compiler, "compiler_so", ["cl"])[0]
                report: dict[str, Any] = {
                    "compiler": compiler,
                    "flags": ext.extra_compile_args,
                    "libraries": ext.libraries,
                }
                report["tuned"] = len(attempts) == 1 or ext.extra_compile_args != attempts[-1][0]
                Path("report.json").write_text(json.dumps(report), encoding="ascii")
                return
            sys.exit(1 if self.accepts([], "#include <Python.h>\n") else NO_HEADERS)

    command = Build(Distribution({"ext_modules": [Extension(name, [f"{name}.c"])]}))
    command.build_lib, command.build_temp, command.force = "lib", "objects", True
    command.ensure_finalized()
    command.run()


if __name__ == "__main__":
    sys.setrecursionlimit(10_000)
    main(sys.argv[1], json.loads(Path(PLAN).read_text(encoding="ascii")))
