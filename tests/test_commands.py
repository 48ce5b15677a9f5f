"""The command line, the examples, and the code in the docs."""

import dataclasses
import inspect
import os
import re
import runpy
import subprocess
import sys

import pytest
import xarray
from helpers import EXAMPLES, ROOT, close, example, reference

import mfg2gen
from mfg2gen.cli import modelling
from mfg2gen.cli.main import main
from mfg2gen.symbolic import modelfile

SHOCK, SECOND = (str(EXAMPLES / f"{name}.py") for name in ("shock", "monotonicity"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        try:
            assert main(arguments) == status
        except SystemExit as stop:
            assert stop.code == status
        printed = capsys.readouterr()
        return printed.out + printed.err

    return command


def test_build_and_solve(run, tmp_path):
    assert "generated/monotonicity" in run("build", SECOND)
    assert len(list((tmp_path / "generated/monotonicity").glob("kernels_*.pyx"))) == 2
    printed = run(
        "solve",
        "generated/monotonicity",
        "-f",
        "players",
        "-n",
        "50",
        "--set",
        "kappa=9",
        "-o",
        "run.nc",
        "--plot",
        "run.png",
    )
    assert "w loses monotonicity at" in printed and (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    close(
        mfg2gen.load_solution("run.nc").w, reference("monotonicity").solve("players", 50, parameters={"kappa": 9}).w, 0
    )


def test_show_needs_no_compiler(run, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "alpha_1 = Max(0, w)" in run("show", SHOCK)
    assert r"\begin{aligned}" in run("show", SHOCK, "--latex")
    assert "cdef inline double primal_flux" in run("show", SHOCK, "--code")


def test_compare(run, tmp_path):
    printed = run("compare", SHOCK, "-T", "0.4", "-n", "1000")
    gaps = [float(gap) for gap in re.findall(r"^(?:w: |Z\(w\)).*?(\S+e-\d+) ", printed, re.MULTILINE)]
    assert len(gaps) == 5 and max(gaps) < 0.05 and "No shock forms" in printed
    assert "no potential" in run("compare", str(EXAMPLES / "epidemic.py"), "--plot", "figure.pdf")
    assert (tmp_path / "figure.pdf").exists()


def test_equilibria_and_sweep(run):
    assert re.search(
        r"(?s)3 equilibria.*0.19270598\d+ +1.17443469", run("equilibria", SHOCK, "--from", "0.3", "--plot", "paths.png")
    )
    assert "Solved 4 of 5" in run(
        "sweep", SECOND, "--vary", "kappa=0:20:5", "-o", "sweep.nc", "--events", "--plot", "phase.png"
    )
    assert xarray.load_dataset("sweep.nc").kappa.values.tolist() == [0, 5, 10, 15, 20]


def test_doctor(run):
    assert re.search(r"(?s)compiler: .*flags: .*-O3.*vectors: +\w+.*builds and solves", run("doctor"))


@pytest.mark.parametrize(
    ("arguments", "status", "pattern"),
    [
        (["solve", "missing.py"], 1, "no model file"),
        (["solve", SECOND, "--set", "kapa=1"], 1, "Did you mean 'kappa'"),
        (["solve", SECOND, "--set", "kappa"], 2, "NAME=VALUE"),
        (["solve", SECOND, "--set", "kappa=1,5"], 2, "not a number"),
        (["solve", SECOND, "--plto", "a.png"], 2, "Did you mean '--plot'"),
        (["solve", SECOND, "-o", "run.txt"], 1, r"\.nc for NetCDF"),
        (["solve", SECOND, "--plot", "run.txt"], 1, r"\.png"),
        (["compare", SECOND, "--dt", "0.1"], 1, "stable limit"),
        (["equilibria", SECOND, "--from", "2"], 1, "between 0 and 1"),
        (["sweep", SECOND, "--vary", "kappa=1:2", "-o", "s.nc"], 2, "START:STOP:COUNT"),
        (["new", "model.py", "--from", "epidemik"], 1, "Did you mean 'epidemic'"),
        (["new", SHOCK], 1, "exists"),
    ],
)
def test_a_mistake_gives_a_few_lines(run, arguments, status, pattern):
    assert re.search(pattern, run(*arguments, status=status))


def test_the_real_command_without_a_display_or_unicode(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name not in ("DISPLAY", "MPLBACKEND")}
    command = [sys.executable, "-m", "mfg2gen", "solve", SHOCK, "-f", "primal", "--plot", "map.png", "--kind", "map"]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment | {"PYTHONIOENCODING": "ascii"}, capture_output=True, text=True
    )
    assert (
        done.returncode == 0
        and done.stderr.startswith("warning: `primal` holds a shock")
        and (tmp_path / "map.png").exists()
    )


@pytest.mark.parametrize("name", modelling.examples())
def test_every_example_starts_a_model_that_checks_and_solves(run, name):
    run("new", "model.py", "--from", name)
    assert "are right" in run("check", "model.py")
    states = modelfile.read(EXAMPLES / f"{name}.py").network.states
    if len(states) == 2:
        assert "At t = 0" in run("solve", "model.py")
    else:
        start = ",".join([str(1 / len(states))] * len(states))
        assert "exploitability" in run("equilibria", "model.py", "--one", "--from", start, "-T", "0.5")


def test_what_the_examples_say_to_look_for():
    for name in ("paradigm_shift", "consumer_choice"):
        (tipping,) = example(name).solve(n=1000).shocks()[0]
        assert tipping > 0.503
        assert (
            example(name).equilibria(tipping - 0.003)[0].zeta[-1]
            < 0.5
            < example(name).equilibria(tipping + 0.003)[0].zeta[-1]
        )
    contacts = example("epidemic").equilibria(0.95)[0].controls[:, 0]
    assert contacts.min() < contacts[0] - 0.1 and contacts[-1] == 1


@pytest.mark.parametrize(
    ("script", "pattern", "figure"),
    [
        ("reproduce_paper", "time to go 2.356", "monotonicity"),
        ("critical_kappa", r"from kappa = 7.[34]", "critical_kappa"),
        ("shock_time", r"closed form: \S+e-0[5-9]", "shock_time"),
        ("dual_plane", r"0.15 to go, Theta inverts U at 100%", "dual_plane"),
    ],
)
def test_scripts(run, capsys, tmp_path, script, pattern, figure):
    runpy.run_path(str(EXAMPLES / f"{script}.py"))
    assert re.search(pattern, capsys.readouterr().out) and (tmp_path / f"output/{figure}.png").exists()


@pytest.mark.parametrize(
    "page", ["README.md", "docs/tutorial.md", "docs/many_states.md", "docs/long_run.md", "docs/simplex.md"]
)
def test_the_code_in_the_docs_prints_what_they_say(run, capsys, page):
    """A comment after a `print` is its output."""
    code = "\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8")))
    exec(compile(code, page, "exec"), {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised and capsys.readouterr().out.splitlines() == promised


def test_the_public_surface():
    assert all(getattr(mfg2gen, name) is not None for name in mfg2gen.__all__)
    reference_page = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    members = [name for kind in (mfg2gen.Solver, mfg2gen.Solution) for name in vars(kind) if not name.startswith("_")]
    assert [name for name in [*mfg2gen.__all__, *members] if not re.search(rf"[`.]{name}\b", reference_page)] == []


def test_show_prints_the_code_of_many_states(capsys):
    assert main(["show", str(EXAMPLES / "contacts.py"), "--code"]) == 0
    assert "cdef void run_loop" in capsys.readouterr().out


def public_members(kind):
    own = (base for base in kind.__mro__ if base.__module__.startswith("mfg2gen"))
    return {name: getattr(kind, name) for base in own for name in vars(base) if not name.startswith("_")}


@pytest.mark.parametrize("name", sorted(set(mfg2gen.__all__) - {"t"}))
def test_help_shows_the_arguments_the_result_and_the_fields(name):
    thing = getattr(mfg2gen, name)
    members = public_members(thing) if inspect.isclass(thing) else {name: thing}
    assert thing.__doc__ and not thing.__doc__.startswith(name + "(")
    documented = "".join(base.__doc__ or "" for base in getattr(thing, "__mro__", ()))
    for own, member in members.items():
        if isinstance(member, property):
            assert member.__doc__ or f"{own}:" in documented, own
        if inspect.isfunction(member):
            signature = inspect.signature(member)
            assert [x for x in signature.parameters if x != "self" and f" {x}:" not in (member.__doc__ or "")] == [], (
                own
            )
            assert "Returns:" in (member.__doc__ or "") or signature.return_annotation in (None, "None"), own
            assert len(str(signature)) < 400 and "misspelt" not in str(signature), own
    if dataclasses.is_dataclass(thing):
        fields = {x.name for x in dataclasses.fields(thing) if not x.name.startswith(("_", "known_"))}
        assert [x for x in fields - {"network", "gain"} if f" {x}:" not in documented] == []


def test_every_link_of_the_manual_leads_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
