"""Writing a model: what is accepted, and how a mistake is explained."""

import math
import os

import numpy as np
import pytest
import sympy as sp
from helpers import EXAMPLES, ROOT, close, game, python, reference, source_of

import mfg2gen
from mfg2gen import Model, ModelError, SolveError

SHOCK = (EXAMPLES / "shock.py").read_text(encoding="utf-8")


def refused(pattern, cost, **options):
    with pytest.raises(ModelError, match=pattern):
        mfg2gen.derive(Model(cost, **({"terminal": lambda i, theta: theta[i], "horizon": 1} | options)))


def test_awkward_parameter_names_change_nothing():
    def model(names):
        symbols = [sp.Symbol(name, real=True) for name in names]
        coupling = lambda i, theta: sum(p * theta[i] ** k for k, p in enumerate(symbols, 1))  # noqa: E731
        return game(coupling=coupling, parameters={p: 1 / k for k, p in enumerate(symbols, 1)})

    names = ["lambda", "in", "I", "gamma", "κ", "k_{1}", "dt", "x0", "w", "zeta", "mu", "a\nb"]
    awkward, plain = mfg2gen.build(model(names)), mfg2gen.build(model([f"a{k}" for k in range(12)]))
    assert np.array_equal(awkward.solve(parameters={"κ": 3}).w, plain.solve(parameters={"a4": 3}).w)
    with pytest.raises(SolveError, match=r"'k_\{1\}' must be finite"):
        awkward.solve(parameters={"k_{1}": math.nan})
    swept = awkward.sweep({"w": [1, 2], "k_{1}": [0]}, n=10)
    assert swept.w.dims == ("parameter_w", "k_{1}", "t", "zeta")


@pytest.mark.parametrize("key", [sp.Symbol("kappa", positive=True), "kappa"])
def test_symbols_of_one_name_are_one_parameter(key):
    F = lambda theta: sp.Symbol("kappa") * theta[1] ** 2 * theta[2] ** 2  # noqa: E731
    model = game(coupling=lambda i, theta: 0, potential=F, horizon=0.25, parameters={key: 12})
    assert np.array_equal(mfg2gen.build(model).solve().w, reference("monotonicity").solve().w)


def test_names_that_are_missing_or_misspelt():
    refused(
        "'kapa' has no value.*Did you mean 'kappa'",
        lambda i, th, mu: sp.Symbol("kapa") * mu[3 - i] ** 2,
        parameters={"kappa": 1},
    )
    refused("Did you mean 'discount'", lambda i, th, mu: mu[3 - i] ** 2, discont=1)
    refused("is the time", lambda i, th, mu: mu[3 - i] ** 2, parameters={mfg2gen.t: 1})
    refused("'k' must be positive", 0, parameters={sp.Symbol("k", positive=True): -1})
    refused("horizon must be positive", 0, horizon=-1)
    refused(r"must be a function cost\(i, theta, mu\)", lambda i, theta: 0)


@pytest.mark.parametrize(
    ("cost", "pattern"),
    [
        (lambda i, theta, mu: theta[0], r"theta\[1\] or theta\[2\]"),
        (lambda i, theta, mu: mu[i], r"mu\[3 - i\]"),
        (lambda i, theta, mu: mu**2, r"sum\(m\*\*2 for m in mu\)"),
        (lambda i, theta, mu: theta[i] * mu, r"sum\(m\*\*2 for m in mu\)"),
        (lambda i, theta, mu: sp.exp(mu), r"mu\[3 - i\]"),
        (lambda i, theta, mu: None, "must be a number or a SymPy expression"),
    ],
)
def test_a_wrong_index_shows_the_right_spelling(cost, pattern):
    refused(pattern, cost)


@pytest.mark.parametrize(
    ("cost", "spelling"),
    [
        (lambda i, theta, mu: math.exp(theta[i]), "sp.exp"),
        (lambda i, theta, mu: np.log(theta[i]), "sp.log"),
        (lambda i, theta, mu: max(theta[i], 0.5), "sp.Max"),
        (lambda i, theta, mu: 1 if theta[1] > 0.5 else 0, "sp.Piecewise"),
    ],
)
def test_numeric_python_gives_the_line_and_the_sympy_spelling(cost, spelling):
    refused(rf"(?s)test_models.py, line {cost.__code__.co_firstlineno}:.*{spelling}", cost)


def test_plain_numbers():
    solver = mfg2gen.build(
        Model(lambda i, theta, mu: 0.5 if i == 1 else 0, None, lambda i, theta: 0, 2, rate=lambda i, j, theta, mu: 0.5)
    )
    for name in ("players", "potential"):
        close(solver.solve(name, dt=1e-4).w[0], 0.5 * (1 - math.exp(-2)), 1e-4)


def test_the_papers_printed_coupling_disagrees_with_its_potential():
    F = lambda theta: 12 * theta[1] ** 2 * theta[2] ** 2  # noqa: E731
    printed = lambda i, theta, mu: mu[3 - i] ** 2 / 2 + 24 * theta[i] ** 2 * theta[3 - i]  # noqa: E731
    refused(
        r"(?s)disagree.*f\(1, θ\) = 24\*theta_1\*\*2\*theta_2.*F = 12\*theta_1\*\*2\*theta_2\*\*2", printed, potential=F
    )
    corrected = mfg2gen.derive(game(coupling=lambda i, theta: 24 * theta[i] * theta[3 - i] ** 2, potential=F))
    assert sp.expand(corrected.q - mfg2gen.derive(game(coupling=lambda i, theta: 0, potential=F)).q) == 0


def test_a_model_too_large_is_refused():
    def doubled(i, theta, mu):
        x = theta[i]
        for _ in range(11):
            x = x * (1 + x)
        return mu[3 - i] ** 2 + x

    refused("too large.*limits are 2000", doubled)
    refused("too large", lambda i, theta, mu: sp.Add(*(theta[i] ** k / k for k in range(1, 900))))


def test_large_powers_and_nested_kinks_do_not_hang():
    def nested(i, theta):
        x = theta[i]
        for k in range(1, 13):  # Unevaluated, because SymPy itself would not finish writing this down.
            x = sp.Max(sp.Abs(x - sp.Rational(1, k + 1), evaluate=False), theta[i] / k, evaluate=False)
        return x + (theta[1] + 2 * theta[2] + sp.sin(theta[1])) ** 200 / 3**200

    model = game(lambda m: (1 + m) ** 60 + m ** sp.Rational(1000003, 500000), nested)
    assert "minimise_1" in source_of(model).code


def test_the_source_does_not_depend_on_the_hash_seed():
    code = """
import sympy as sp, mfg2gen
from helpers import MODELS, game, source_of
from mfg2gen.compiling.binary import module_name
a, b = sp.symbols("a b", positive=True)
kinked = game(lambda m: m**2 + sp.Abs(m - a) + sp.Abs(m - b), lambda i, th: sp.Max(th[i], a, b) * sp.sin(th[1]**2) + b * th[i]**a, parameters={a: 0.3, b: 0.4})
print([module_name(source_of(m).line) for m in [kinked, *(mfg2gen.Model(**m) for m in MODELS.values())]])
"""  # noqa: E501
    outputs = {python(code, cwd=ROOT / "tests", env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "012"}
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("marked.py", SHOCK.encode("utf-8-sig")),
        ("windows.py", SHOCK.replace("\n", "\r\n").encode()),
        ("latin.py", b"# coding: latin-1\n# caf\xe9\n" + SHOCK.encode("ascii", "replace")),
        ("my model-2.py", SHOCK.encode()),
        ("random.py", b"import random\nrandom.seed(1)\n" + SHOCK.encode()),
        ("importer.py", b"from sibling import model\n"),
    ],
)
def test_model_files_as_people_save_them(tmp_path, name, content):
    (tmp_path / "sibling.py").write_text(SHOCK, encoding="utf-8")
    (tmp_path / name).write_bytes(content)
    assert np.array_equal(mfg2gen.build(tmp_path / name).solve().w, reference("shock").solve().w)


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        (b"x = 1\nmodel = (\n", r"bad.py, line 2: syntax error"),
        (b"x = 1\n", r"bad.py defines no `model`"),
        (b"\n\n1 / 0\n", r"bad.py, line 3: ZeroDivisionError"),
        (b"model = 3\n", "must be an mfg2gen.Model"),
        (SHOCK.replace("model =", "game =").encode(), "Rename `game`"),
        (SHOCK.encode("utf-16"), "UTF-8"),
    ],
)
def test_a_bad_model_file(tmp_path, content, pattern):
    (tmp_path / "bad.py").write_bytes(content)
    with pytest.raises(ModelError, match=pattern):
        mfg2gen.build(tmp_path / "bad.py")


def test_a_long_piecewise_gives_a_source_of_like_length():
    def table(i, theta):
        return sp.Piecewise(*((k * k * theta[i] / 900, theta[i] < k / 50) for k in range(1, 50)), (3, True))

    assert len(source_of(game(coupling=table)).code) < 100_000
