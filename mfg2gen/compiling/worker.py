"""The processes that compile. Each is kept for the next build, since Cython takes over a second to warm up."""

import atexit
import json
import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from mfg2gen.compiling import extension, flags

JOBS_IN_A_LIFE = 100
"""A process is replaced after so many builds, because Cython keeps a little memory from each."""


class _Worker:
    """This is one process that runs `extension.py`. It reads a job from each line, and answers with its status."""

    def __init__(self, import_paths: dict[str, list[str]]) -> None:
        self.import_paths, self.jobs = import_paths, 0
        self._process = subprocess.Popen(
            [sys.executable, "-P", extension.__file__],
            cwd=os.path.dirname(extension.__file__),
            env=flags.environment(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )

    def run(self, job: dict[str, Any]) -> int | None:
        """Return the job's status, or None if the process has ended."""
        assert self._process.stdin and self._process.stdout
        self.jobs += 1
        try:
            self._process.stdin.write(json.dumps(job | self.import_paths).encode() + b"\n")
            answer = self._process.stdout.readline()
        except OSError:
            return None
        return int(answer) if answer.strip().isdigit() else None

    def stop(self) -> None:
        """End the process, whatever it is doing."""
        with self._process:
            self._process.kill()

    def disown(self) -> None:
        """Close this end of the pipes, and leave the process to the parent of a fork."""
        assert self._process.stdin and self._process.stdout
        self._process.stdin.close()
        self._process.stdout.close()
        self._process.returncode = 0


_idle: list[_Worker] = []


def compile_in(folder: str, name: str, plan: dict[str, Any], log: str) -> int:
    """Compile `name.pyx` in the folder, with the flags of the plan, and return the status: 0 for success."""
    job = {"folder": folder, "name": name, "plan": plan, "log": log, "environment": flags.environment()}
    while True:
        worker = _take_a_worker(_import_paths())
        status = None
        try:
            status = worker.run(job)
        finally:
            if status == 0 and worker.jobs < JOBS_IN_A_LIFE:
                _idle.append(worker)
            else:
                worker.stop()
        # A kept process may have ended while it waited. Only the end of a new one is a failure.
        if status is not None or worker.jobs == 1:
            return extension.FAILED if status is None else status


def _take_a_worker(import_paths: dict[str, list[str]]) -> _Worker:
    with suppress(IndexError):
        while (worker := _idle.pop()).import_paths["tool_paths"] != import_paths["tool_paths"]:
            worker.stop()
        return worker
    return _Worker(import_paths)


def _import_paths() -> dict[str, list[str]]:
    """Return where this process would find Cython and setuptools, and everywhere else that it looks."""
    specs = filter(None, map(find_spec, ("Cython", "setuptools")))
    tools = [os.path.abspath(os.path.dirname(os.path.dirname(spec.origin))) for spec in specs if spec.origin]
    others = []
    for entry in (entry for entry in sys.path if isinstance(entry, str)):
        with suppress(FileNotFoundError):  # A relative one means nothing once the working folder is gone.
            others.append(os.path.abspath(entry))
    return {"tool_paths": tools, "other_paths": others}


@atexit.register
def _stop_all() -> None:
    while _idle:
        _idle.pop().stop()


def _disown_all() -> None:
    while _idle:
        _idle.pop().disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)
