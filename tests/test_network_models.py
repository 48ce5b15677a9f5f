"""Writing, deriving, showing and checking a model of many states."""

import pickle
import time

import numpy as np
import pytest
import sympy as sp
from helpers import EXAMPLES, close, python, source_of
from networks import build, effort, reference, three
from reference.many_states import MODELS, SIR, ring

import mfg2gen
from mfg2gen import Model, ModelError, SolveError, t
from mfg2gen.kernels import inventory

K, a = sp.symbols("K a")
UNEVEN = [0.6, 0.3, 0.1]


def named(**changes):
    return three(**{"states": SIR, "terminal": 0} | changes)


BAD = {
    "The state I is in `states` 2 times": named(states=["S", "I", "I"]),
    "The state None must be": named(states=[1, None, 2]),
    "at least two states": named(states=1),
    "in a fixed order": named(states="SIR"),
    r"In the move \('S', 'E'\), 'E' is not a state. The states are 'S', 'I', 'R'": named(moves=[("S", "E")]),
    r"The move \('I', 'I'\) leads from a state to itself": named(moves=[("I", "I")]),
    r"The move \('S', 'I'\) is in `moves` twice": named(moves=[("S", "I"), ["S", "I"]]),
    "must be a pair": named(moves=["SI"]),
    r"theta\[0\] does not exist.*theta\['S'\]": named(coupling=lambda i, theta: theta[0]),
    r"mu\['R'\] does not exist.*out of state 'S'.*write mu\['I'\]": named(moves=[("S", "I")], cost=lambda mu: mu["R"]),
    r"sp.Max.*\n.*in state 'S'": named(coupling=lambda i, theta: max(theta)),
    "cost of state 'R' uses f, which cannot": named(coupling=lambda i, _: sp.Function("f")(t) if i == "R" else 0),
    "'K' is both a mean and a parameter": named(means={K: 1}, parameters={K: 1}),
    "The symbol 'a' has no value": named(coupling=lambda i, theta: a),
    "high bound of the move from 'S' to 'I' holds a mean": named(means={K: 1}, bounds=(0, K)),
    "cost of state 'S' is not jointly convex in its controls": named(cost=lambda mu: effort(mu) + 3 * sp.prod(mu)),
    "state 'S' is not jointly convex": named(cost=lambda mu: effort(mu) - sum(mu) ** 2),
    "rate of the move from 'S' to 'I' must be affine": named(rate=lambda i, j, theta, mu: mu[j] ** 2),
    "rate of the move from 'S' to 'I' is negative": named(
        rate=lambda i, j, theta, mu: 1 + theta["R"] - sum(mu), bounds=(0, 0.6)
    ),
    r"bounds of the move from 'I' to 'R' are \(2, 1\)": named(bounds=lambda i, j: (2 * (i + j == "IR"), 1)),
    r"Piecewise that gives no value at .*theta\['S'\] = 0.5": named(
        coupling=lambda i, theta: sp.Piecewise((1, theta[i] < 0.5), (2, theta[i] > 0.5))
    ),
    "The cost and the potential disagree": named(potential=lambda theta: theta["S"] * theta["I"]),
    "The potential jumps": named(coupling=lambda i, theta: 0, potential=lambda theta: sp.Heaviside(theta["S"] - 0.4)),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_model_is_refused_by_name(message):
    with pytest.raises(ModelError, match=message):
        mfg2gen.derive(Model(**BAD[message]))


def test_a_rate_need_only_be_positive_on_the_simplex():
    mfg2gen.derive(Model(**three(rate=lambda i, j, theta, mu: mu[j] + 1 - theta[1] - theta[2])))


@pytest.mark.parametrize("size", [{"states": 10**9}, {"states": 400}, {"states": 3, "moves": iter(lambda: (1, 2), 0)}])
def test_a_model_that_is_too_large_is_refused_before_it_is_traced(size):
    with pytest.raises(ModelError, match="limit"):
        Model(cost=lambda i, theta, mu: time.sleep(60), terminal=0, horizon=1, **size)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([0.5, 0.6, -0.1], "share of state 'R' is -0.1"),
        ([0.5, np.nan, 0.5], "share of state 'I' is nan"),
        ({"S": 0.9, "I": 0.2}, "add up to 1.1"),
        ({"S": 0.9, "E": 0.1}, "'E' is not a state"),
        (0.3, "has 3 states, so give 3"),
    ],
)
def test_bad_starting_shares_are_refused(start, message):
    with pytest.raises(SolveError, match=message):
        reference("contacts").equilibrium(start)


def test_other_bad_arguments_are_refused():
    solver = reference("standards")
    for options, message in [
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"times": [0, 3]}, "between 0 and the horizon"),
        ({"tolerance": 1e-15}, "at least 1e-11"),
        ({"guess": [1, 2]}, "one earlier path"),
        ({"guess": reference("contacts").equilibrium([1, 0, 0])}, "other states"),
        ({"parameters": {"kapa": 1}}, "Did you mean 'kappa'"),
        ({"parameters": {"kappa": -1}}, "must be positive"),
    ]:
        with pytest.raises(SolveError, match=message):
            solver.equilibrium(UNEVEN, **options)


def test_what_needs_two_states_says_so():
    solver = reference("standards")
    calls = [
        solver.events,
        lambda: solver.solve("dual"),
        lambda: solver.q(0, 0.5),
        lambda: solver.exploitability(0, 0, 0),
    ]
    for call in (*calls, lambda: solver.sweep({"kappa": [1]}, "primal"), lambda: solver.equilibrium(UNEVEN).zeta):
        with pytest.raises(SolveError, match=r"needs two states, and this \w+ has 3. Use .*(equilibri|theta)"):
            call()


def test_one_game_in_several_spellings_has_one_answer():
    import pandas as pd

    weight, names = {1: 0.5, 2: 1.5, 3: -1}, {1: ("a", 0), 2: "λ", 3: 0}
    number, lam = {label: i for i, label in names.items()}, sp.Symbol("lambda")
    expected = build(**three(lambda i, x: weight[i] * sum(weight[k] * x[k] for k in weight))).equilibrium(UNEVEN)
    by_a_mean = three(lambda i, _: weight[i] * K, means={K: weight})
    by_a_potential = three(
        lambda i, _: 0, potential=lambda _: lam * K**2, means={"K": weight.get}, parameters={"lambda": 0.5}
    )
    by_both = by_a_mean | {"potential": lambda _: K**2 / 2, "states": np.arange(1, 4)}
    for arguments in (by_a_mean, by_a_potential, by_both):
        close(build(**arguments).equilibrium(np.array(UNEVEN[::-1], np.float64)[::-1]).U[0], expected.U[0], 1e-10)
    relabelled = three(
        lambda i, _: weight[number[i]] * K,
        states=[0, ["a", 0], "λ"],
        means={K: lambda i: weight[number[i]]},
        terminal=lambda i, _: number[i] / 4,
    )
    path = build(**relabelled).equilibrium(pd.Series(UNEVEN, pd.Index(names.values(), tupleize_cols=False)))
    close(path.U[0], expected.U[0, [2, 0, 1]], 1e-10)
    close(path.means["K"], path.theta @ [-1, 0.5, 1.5], 1e-14)


def test_the_code_does_not_grow_with_the_states():
    def cost(i, theta, mu):
        return sum(m * sp.log(m) for m in [*mu, 1 - sum(mu)]) + i * sp.sqrt(sum(x**2 for x in theta))

    def logit(d):
        return dict(states=d, cost=cost, terminal=0, horizon=1)

    for family in (ring, logit):
        assert len(source_of(Model(**family(31))).loops) < 1.1 * len(source_of(Model(**family(7))).loops)


def test_the_source_is_the_same_in_every_process():
    code = "from helpers import *; from reference.many_states import MODELS\n"
    code += "print([hash(tuple(source_of(mfg2gen.Model(**m)).to_json().encode())) for m in list(MODELS.values())[:-1]])"
    options = {"cwd": EXAMPLES.parent / "tests"}
    assert len({python(code, env={"PYTHONHASHSEED": seed}, **options) for seed in "12"}) == 1


def test_the_derived_equations():
    e = mfg2gen.derive(Model(**MODELS["standards"]))
    (kappa,), z, theta = e.model.parameters, e.z, e.theta
    point = dict(zip([kappa, *z.values(), *theta.values()], [2, 1, 0.4, 0.7, 0.5, 0.3, 0.2], strict=True))
    assert e.alpha[1, 2] == sp.Max(0, z[1] - z[2]) == e.rates[1, 2]
    close([float(x.subs(point)) for x in (e.h[1], e.g[2])], [1.03 - 0.18 - 0.045, 0.5 * 0.6 + 0.2 * 0.3], 1e-14)
    # H generates both equations, and so the Jacobian of (h, g) is its Hessian.
    slopes = [float(e.H.diff(x).subs(point)) for x in (*theta.values(), *z.values())]
    close(np.diff(slopes[:3]), np.diff([float(x.subs(point)) for x in e.h.values()]), 1e-12)
    close(slopes[3:], [float(x.subs(point)) for x in e.g.values()], 1e-12)
    jacobian = np.array(e.jacobian.subs(point), float)
    close(jacobian[:3], np.hstack([jacobian[3:, 3:].T, -2 * np.eye(3)]), 1e-12)
    close(jacobian[3:, :3], [[-1, 0.5, 0.5], [0.5, -0.7, 0.2], [0.5, 0.2, -0.7]], 1e-12)
    assert e.F.subs({theta[1]: 0, theta[2]: 0, theta[3]: 1}) == 0 and not e.is_monotone
    assert repr(pickle.loads(pickle.dumps(e))) == repr(e)


@pytest.mark.parametrize(
    ("arguments", "is_potential", "is_monotone"),
    [
        (MODELS["cyclic"], False, True),
        (MODELS["contacts"], False, False),
        (MODELS["migration"], True, True),
        (three(lambda i, x: x[i] * (1 + sp.sin(t)) + sp.exp(x[1])), True, False),
        (three(lambda i, x: sum(min(i, k) * x[k] for k in (1, 2, 3))), True, True),
        (three(lambda i, x: x[i] + x[1] * x[2] * i / 100), False, True),
        (three(lambda i, x: x[i] - sp.tanh(1e4 * (x[i] - 0.31)) / 1000), True, False),
        (three(terminal=lambda i, x: x[i % 3 + 1] * 1e-6), False, False),
    ],
)
def test_whether_a_game_is_potential_and_monotone(arguments, is_potential, is_monotone):
    equations = mfg2gen.derive(Model(**arguments))
    assert (equations.F is not None, equations.is_monotone) == (is_potential, is_monotone)


@pytest.mark.parametrize("arguments", [ring(200), three(states=60), MODELS["migration"], MODELS["botnet"]])
def test_the_listing_stays_readable(arguments):
    equations = mfg2gen.derive(Model(**arguments))
    lines = repr(equations).splitlines()
    assert len(lines) < (30 if len(equations.states) > 6 else 90) and any("alpha_" in line for line in lines[4:])
    assert equations._repr_latex_().count("{") == equations._repr_latex_().count("}")


SABOTAGE = {
    "compiled h, g and U_T": ("network/drift.pxi", "out[k] += effort[k]", "out[k] += 1.001 * effort[k]"),
    "Jacobians": ("network/drift.pxi", "add_jumps(E, dx + E.drift, x, dy)", "pass"),
    "no other control": ("loops.pxi", "larger(zero, ", "0.9 * larger(zero, "),
    "solves its equations": ("network/passes.pxi", "width_of(path, n)", "1.01 * width_of(path, n)"),
    "`equilibrium` runs": ("network/factors.pxi", "A[k] = -A[k]", "A[k] = NAN"),
}


@pytest.mark.parametrize("claim", SABOTAGE)
def test_check_fails_on_a_sabotaged_kernel(claim, monkeypatch):
    (name, old, new), intact = SABOTAGE[claim], inventory.texts_of

    def files(unit):
        assert old in intact(unit).get(name, old)
        return {path: text.replace(old, new) if path == name else text for path, text in intact(unit).items()}

    monkeypatch.setattr(inventory, "texts_of", files)
    report = mfg2gen.check(Model(**three(horizon=0.3)))
    assert not report.ok and any(claim in x.claim for x in report if x.required and x.status == "failed"), report
