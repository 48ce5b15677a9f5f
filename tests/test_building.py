"""The cache, generated folders, and compilers that misbehave."""

import json
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, SHARES, best, close, python, reference

import mfg2gen
from mfg2gen import BuildError
from mfg2gen.cli.main import main
from mfg2gen.compiling import binary, cache, machine
from mfg2gen.records.source import LOOPS, Unit

SHOCK = EXAMPLES / "shock.py"
SOLVE = f"import mfg2gen; print(mfg2gen.build({str(SHOCK)!r}).solve().w[0, 20])"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the compilers here are shell scripts around gcc")


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    reference("shock")
    monkeypatch.setenv("MFG2GEN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def is_right(solver):
    close(solver.solve().w, reference("shock").solve().w, 1e-11)


def compiler(tmp_path, monkeypatch, script):
    reference("shock")
    path = tmp_path / "cc"
    path.write_text(f'#!/bin/sh\n{script}\nexec gcc "$@"\n')
    path.chmod(0o755)
    monkeypatch.setenv("CC", str(path))


def test_editing_an_imported_file_gives_the_new_answer_and_keeps_the_old(tmp_path):
    (tmp_path / "model.py").write_text(
        SHOCK.read_text(encoding="utf-8").replace("theta[1] * theta[2]", "theta[1] * theta[2] + tilt * theta[1] / 10")
        .replace("from mfg2gen", "from knobs import tilt\nfrom mfg2gen"), encoding="utf-8",
    )  # fmt: skip
    solvers = []
    for tilt in (0, 1):
        (tmp_path / "knobs.py").write_text(f"tilt = {tilt}\n")
        os.utime(tmp_path / "knobs.py", (1e9, 1e9))
        solvers.append(mfg2gen.build(tmp_path / "model.py", tmp_path / "out"))
    is_right(solvers[0])
    for solver in (solvers[1], mfg2gen.load(tmp_path / "out/model")):
        close(solver.solve(n=2000, horizon=3.5).interpolate(SHARES, 0), best("tilted"), 2e-3)
    assert len(list((tmp_path / "out/model").glob("kernels_*"))) == 4  # Two units, with their sources.


def test_parameters_and_the_horizon_never_recompile():
    assert binary.stem(reference("shock")._source.line) == binary.stem(reference("shock_early")._source.line)


def test_a_binary_is_only_for_its_own_compiler_python_and_cpu(monkeypatch):
    source = reference("shock")._source.line
    assert binary.find(cache.folder(), source)
    changes = [
        lambda patch: patch.setenv("CC", "another-cc"),
        lambda patch: patch.setenv("CFLAGS", "-DANOTHER"),
        lambda patch: patch.setattr(sys, "version", "3.99"),
        lambda patch: patch.setattr(machine, "cpu_features", lambda: ("sse2",)),
    ]
    for change in changes:
        with monkeypatch.context() as patch:
            change(patch)
            assert binary.find(cache.folder(), source) is None


def test_a_generated_folder_imports_without_sympy_or_cython(tmp_path, monkeypatch):
    shutil.copy(SHOCK, tmp_path / "my model-2.py")
    mfg2gen.build(tmp_path / "my model-2.py", tmp_path / "generated")
    code = """
import sys
from generated.my_model_2 import solver
for name in ("players", "potential", "dual", "characteristics"):
    solver.solve(name, horizon=0.4)
print(solver.solve().w[0, 20], {"sympy", "Cython", "setuptools", "matplotlib", "xarray"} & set(sys.modules))
"""
    monkeypatch.setenv("MFG2GEN_CACHE", str(tmp_path / "unused"))
    assert python(code, cwd=tmp_path) == f"{reference('shock').solve().w[0, 20]} set()"
    assert not (tmp_path / "unused").exists()


def test_a_copied_folder_rebuilds_itself_on_another_cpu(tmp_path, monkeypatch):
    mfg2gen.build(SHOCK, tmp_path / "here")
    folder = shutil.copytree(tmp_path / "here/shock", tmp_path / "there")
    monkeypatch.setattr(machine, "cpu_features", lambda: ("another",))
    is_right(mfg2gen.load(folder))
    assert len(list(folder.glob("*.so"))) == 4


def test_a_version_1_folder_still_loads(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/generated_v1", tmp_path / "old")
    solver = mfg2gen.load(folder)
    assert solver.parameters == {"kappa": 12}
    close(solver.solve(n=2000).interpolate(SHARES, 0), best("monotonicity"), 2e-3)


def test_folders_that_cannot_be_loaded(tmp_path):
    with pytest.raises(BuildError, match="not a generated folder"):
        mfg2gen.load(tmp_path)
    for text, pattern in (("{", "damaged"), (json.dumps({"mfg2gen_format": 3, "model": 0}), "later mfg2gen")):
        (tmp_path / "mfg2gen.json").write_text(text)
        with pytest.raises(BuildError, match=pattern):
            mfg2gen.load(tmp_path)


def test_eight_processes_on_an_empty_cache_and_then_a_truncated_extension(tmp_path, empty_cache):
    code = SOLVE.replace(").solve", f", {str(tmp_path / 'out')!r}).solve")
    processes = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) for _ in range(8)]
    expected = str(reference("shock").solve().w[0, 20])
    assert {process.communicate()[0].strip() for process in processes} == {expected}
    extension, _ = cache.entries()
    for path in (extension, tmp_path / "out/shock" / extension.name):
        os.truncate(path, 5000)
    assert python(f"import mfg2gen; print(mfg2gen.load({str(tmp_path / 'out/shock')!r}).solve().w[0, 20])") == expected


def test_a_killed_build_and_the_cache_command(empty_cache, capsys):
    process = subprocess.Popen([sys.executable, "-c", SOLVE], start_new_session=True)
    while not list(empty_cache.glob("*.work*/model.pxi")) and process.poll() is None:
        time.sleep(0.02)
    os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    is_right(mfg2gen.build(SHOCK))
    assert not list(empty_cache.glob("*.work*")) and empty_cache.stat().st_mode & 0o077 == 0

    (empty_cache / "notes.txt").write_text("mine")
    assert main(["cache"]) == 0 and re.search(r"(?s)cost mu\*\*2/2\n.*2 build\(s\)", capsys.readouterr().out)
    assert main(["cache", "clear"]) == 0 and "Removed 2" in capsys.readouterr().out
    assert [path.name for path in empty_cache.iterdir()] == ["notes.txt"]


def test_a_failed_rebuild_and_a_users_files_are_untouched(tmp_path, monkeypatch):
    folder = tmp_path / "shock"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    mfg2gen.build(SHOCK, tmp_path)

    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = contents()
    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        with pytest.raises(BuildError, match=r"(?s)No working C compiler.*apt install gcc.*\.log"):
            mfg2gen.build(EXAMPLES / "entropic.py", tmp_path, name="shock")
    assert before == contents() and before[folder / "notes.txt"] == b"mine"

    (folder / "__init__.py").write_text("mine = 1")
    with pytest.raises(BuildError, match="not written by mfg2gen"):
        mfg2gen.build(SHOCK, tmp_path)
    assert (folder / "__init__.py").read_text() == "mine = 1"


def test_no_python_headers(tmp_path, monkeypatch):
    compiler(tmp_path, monkeypatch, 'for word; do shift; case $word in -I*) ;; *) set -- "$@" "$word";; esac; done')
    with pytest.raises(BuildError, match=r"(?s)Python.h.*python3-dev.*\.log"):
        mfg2gen.build(SHOCK)


def test_a_compiler_that_rejects_a_flag_and_prints_bytes(tmp_path, monkeypatch):
    compiler(tmp_path, monkeypatch, r"""printf '\377\376' >&2; case "$*" in *-march=native*) exit 1;; esac""")
    solver = mfg2gen.build(SHOCK)
    is_right(solver)
    flags = cache.report(cache.obtain(solver._source.line))["flags"]
    assert "-march=native" not in flags and "-fno-math-errno" in flags


def test_unsafe_flags_an_awkward_path_a_setup_cfg_and_no_home(tmp_path):
    folder = tmp_path / "my models/é (1)"
    folder.mkdir(parents=True)
    (folder / "setup.cfg").write_text("[build_ext]\nno_such_option = 1\n")
    (folder / "model.py").write_text(
        "import sympy as sp\nfrom mfg2gen import Model\n"
        "model = Model(lambda i, th, mu: mu[3 - i] ** 2 + sp.sqrt(th[i] - 0.5), None, 0, 1)\n"
    )
    (tmp_path / "file").touch()  # Not even root can make a folder below a file.
    home = str(tmp_path / "file/home")
    environment = {name: value for name, value in os.environ.items() if name not in ("MFG2GEN_CACHE", "XDG_CACHE_HOME")}
    environment |= {"HOME": home, "TMPDIR": str(folder), "CFLAGS": "-Ofast", "LDFLAGS": "-L/usr/local/lib -ffast-math"}
    code = """
import sys, mfg2gen
try:
    mfg2gen.build("model.py", "generated").solve("players")
except mfg2gen.SolveError as error:
    print(sys.float_info.min / 4 > 0, error)
"""
    assert python(code, cwd=folder, env=environment).startswith("True U1 is not finite")


def solve_pickled(solver):
    return solver.solve().w


def test_a_solver_pickles_to_a_spawned_process_with_an_empty_cache(empty_cache):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(pool.submit(solve_pickled, reference("shock")).result(), reference("shock").solve().w)
    assert len(cache.entries()) == 2


@pytest.mark.skipif(not shutil.which("clang"), reason="needs clang")
@pytest.mark.parametrize("name", ["entropic", "sextic"])
def test_clang(name, monkeypatch):
    from reference.models import MODELS

    with_gcc = reference(name)
    monkeypatch.setenv("CC", "clang")
    with_clang = mfg2gen.build(mfg2gen.Model(**MODELS[name]))
    assert b"Clang" in with_clang._line().kernels.TARGET[1]
    for options in ({"formulation": "players", "n": 1000}, {"order": 5}, {"formulation": "characteristics", "n": 10}):
        close(with_clang.solve(**options).w, with_gcc.solve(**options).w, 1e-9)


def test_the_compiling_process_is_kept_and_replaced_when_it_has_ended(tmp_path, monkeypatch):
    compiler(tmp_path, monkeypatch, f"echo $PPID >> {tmp_path}/callers")

    def callers_for(text):
        (tmp_path / "callers").write_text("")
        assert binary.load(cache.obtain(Unit(LOOPS, f"{loops}\nMARK = {text!r}\n", text))).MARK == text  # noqa: SIM300
        return set((tmp_path / "callers").read_text().split())

    loops = reference("shock")._source.loops
    (first,), (second,) = callers_for("first"), callers_for("second")
    os.kill(int(second), signal.SIGKILL)
    assert first == second != str(os.getpid()) and callers_for("third") - {first}


def test_a_comment_on_the_model_is_no_part_of_a_build():
    unit = reference("shock")._source.line
    assert binary.stem(unit._replace(code=unit.code.replace("# cost_1 =", "# a cost ="))) == binary.stem(unit)
    assert binary.stem(unit._replace(code=unit.code.replace("0.5", "0.25"))) != binary.stem(unit)
