"""Clusters that die or grow, containers, and toolchains that lack something. Every server here is on loopback."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, close, python, reference

import mfg2gen
from mfg2gen import ResultWarning
from mfg2gen.base import resources
from mfg2gen.compiling import binary, machine
from mfg2gen.kernels import declarations, inventory
from mfg2gen.sweeps import worker

KAPPAS = np.linspace(1, 12, 60)
SLOW = {"dt": 2e-6, "horizon": 0.25}


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stops_and_resumes(path, executor, has_gone):
    solver = reference("monotonicity")
    with pytest.warns(ResultWarning, match="Not run"):
        data = solver.sweep({"kappa": KAPPAS}, executor=executor, path=path, **SLOW)
    lost = np.char.startswith(data.error.values.astype(str), "Not run")
    assert has_gone() and lost.any() and not lost.all() and np.isnan(data.w[lost]).all()
    whole = solver.sweep({"kappa": KAPPAS}, path=path, **SLOW)
    close(whole.w, solver.sweep({"kappa": KAPPAS}, **SLOW).w, 0)


def test_a_sweep_ends_when_the_scheduler_is_killed_and_then_resumes(tmp_path):
    reference("monotonicity")
    card, journal = tmp_path / "scheduler.json", tmp_path / "sweep.nc.journal"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
    scheduler, labourer = (
        subprocess.Popen([sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *options], cwd=tmp_path)
        for role, options in (("scheduler", ["--port", "0"]), ("worker", ["--nthreads", "1", "--no-nanny"]))
    )

    def kill_midway(client):
        wait_for(lambda: journal.exists() and len(client.get_task_stream()) > 3)
        scheduler.kill()

    try:
        wait_for(lambda: card.exists() and card.stat().st_size)
        with distributed.Client(json.loads(card.read_text())["address"], timeout=3) as client:
            client.wait_for_workers(1, timeout=60)
            client.get_task_stream()
            threading.Thread(target=kill_midway, args=(client,)).start()
            stops_and_resumes(tmp_path / "sweep.nc", client, lambda: scheduler.poll() is not None)
    finally:
        for process in (scheduler, labourer):
            process.kill()
            process.wait()


def test_a_sweep_ends_when_its_executor_is_shut_down(tmp_path):
    class ShortLived(ThreadPoolExecutor):
        jobs = 0

        def submit(self, *arguments):
            job, self.jobs = super().submit(*arguments), self.jobs + 1
            if self.jobs == 4:
                self.shutdown(wait=False, cancel_futures=True)
            return job

    with ShortLived(1) as executor:
        stops_and_resumes(tmp_path / "sweep.nc", executor, lambda: executor.jobs == 4)


def test_workers_that_join_late_all_get_work(monkeypatch):
    solver, threads, solve = reference("monotonicity"), 40, worker._solve
    all_at_once, busy = threading.Event(), set()

    def waits_for_the_others(*arguments):
        busy.add(threading.get_ident())
        if len(busy) == threads:
            all_at_once.set()
        assert all_at_once.wait(20)
        return solve(*arguments)

    monkeypatch.setattr(worker, "_solve", waits_for_the_others)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    local |= {"protocol": "tcp", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=threads, processes=False, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        threading.Timer(0.5, cluster.scale, [1]).start()
        data = solver.sweep({"kappa": np.linspace(1, 12, 100)}, n=20, executor=client)
    assert len(busy) == threads and np.isfinite(data.w).all()


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_threads_follow_a_containers_quota(tmp_path, monkeypatch, own, files, cores):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(resources, "_cpu_quota", resources._cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.cores() == cores


@pytest.mark.skipif(sys.platform != "linux", reason="the compiler here is a shell script around gcc")
def test_a_build_with_dependencies_on_a_relative_path_and_no_vector_library(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (tmp_path / "cc").write_text('#!/bin/sh\ncase "$*" in *-lmvec*) exit 1;; esac\nexec gcc "$@"\n')
    (tmp_path / "cc").chmod(0o755)
    (tmp_path / "packages").symlink_to(os.path.dirname(np.__path__[0]))
    code = f"import sys; sys.path.append({str(ROOT)!r}); from mfg2gen.cli.main import main; sys.exit(main(['doctor']))"
    settings = {"PYTHONPATH": "packages", "CC": str(tmp_path / "cc"), "MFG2GEN_CACHE": str(tmp_path / "cache")}
    done = subprocess.run(
        [tmp_path / "bare/bin/python", "-c", code], cwd=tmp_path, env=os.environ | settings, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert b"-march=native" in done.stdout and b"LIBMVEC" not in done.stdout


def test_strays_among_the_kernels_are_ignored_and_every_kernel_counts(tmp_path):
    real = {
        str(path.relative_to(inventory.HOME))
        for kind in ("pxi", "pyx", "h")
        for path in inventory.HOME.rglob(f"*.{kind}")
    }
    home = shutil.copytree(inventory.HOME, tmp_path / "kernels")
    (home / "old").mkdir()
    for stray in (".DS_Store", "line/.march.pxi.swp", "line/._march.pxi", "old/march.pxi"):
        (home / stray).write_bytes(b"\xff\x00")
    assert inventory.kernels(home) == inventory.kernels() and set(inventory.kernels()) == real


def test_a_loaded_extension_is_not_replaced(tmp_path, monkeypatch):
    """Windows refuses to replace or remove one."""
    mfg2gen.build(EXAMPLES / "shock.py", tmp_path)

    def unless_loaded(action):
        def guarded(*paths, **options):
            if str(paths[-1]).endswith(binary.SUFFIX) and os.path.exists(paths[-1]):
                raise PermissionError(13, "Access is denied")
            return action(*paths, **options)

        return guarded

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, unless_loaded(getattr(os, name)))
    for model in ("shock", "monotonicity"):
        mfg2gen.build(EXAMPLES / f"{model}.py", tmp_path, name="shock")
        close(mfg2gen.load(tmp_path / "shock").solve().w, reference(model).solve().w, 1e-12)


def test_the_host_name_is_no_part_of_a_build():
    code = """
import builtins, os, platform, socket
from mfg2gen.compiling import machine
def no_cpuinfo(*arguments, **options): raise OSError
machine.open, real = no_cpuinfo, os.uname()
for name in ("office", "home"):
    socket.gethostname = platform.node = lambda: name
    os.uname = lambda: os.uname_result((real[0], name, *real[2:]))
    machine.cpu_features.cache_clear()
    print(machine.key())
"""
    first, second = python(code).split()
    assert first == second and len(first) == len(machine.key())


def test_python_reads_the_declarations_as_c_does():
    found = declarations._read(
        "cdef enum Size:\n    NONE  # A comment.\n    ONE\n    THREE = 3\n    FOUR\n\n"
        "cdef struct Pair:\n    double a, b\n    const double* data\n    Index[THREE] counts\n"
    )
    assert vars(found["Size"]) == {"NONE": 0, "ONE": 1, "THREE": 3, "FOUR": 4}
    assert [getattr(found["Pair"], name).offset for name in ("a", "b", "data", "counts")] == [0, 8, 16, 24]
    assert len(found["Pair"]().counts) == 3
