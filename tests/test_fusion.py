"""The loops that take a sweep from the values to the drift at once, and the factors that it keeps."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from helpers import close
from networks import Twin, build, confirm, effort, three
from reference.many_states import MODELS, ring

from mfg2gen import Model, t
from mfg2gen.formulas.inputs import GREATEST_SHARE, LEAST_SHARE, TIME
from mfg2gen.programs import steps
from mfg2gen.programs.fusion import Extra, fused
from mfg2gen.programs.program import Cost, Section
from mfg2gen.symbolic.derivation.driver import derive

K, fee = sp.symbols("K fee", positive=True)

FUSED = {
    **{name: MODELS[name] for name in ("contacts", "botnet", "crowd_aversion", "cyclic", "vaccination")},
    "ring": ring(7),
    "congestion": three() | {"cost": lambda i, theta, mu: (1 + i * theta[i]) * effort(mu) + theta[i]},
    "a mean, a fee and a season": three(
        states=4,
        means={K: lambda i: i},
        parameters={fee: 0.1},
        cost=lambda mu: sum((1 + j) * m**2 + fee * m for j, m in mu.items()),
        rate=lambda i, j, theta, mu: (2 + sp.sin(t)) * mu[j] + K * mu[j] / i + theta[i] / 2 + sp.sqrt(theta[j]),
    ),
    "moves in any order": three(states=4, moves=[(3, 1), (1, 2), (3, 4), (2, 3), (1, 4), (4, 1), (3, 2)]),
}
NOT_FUSED = {
    "a pool": MODELS["migration"],
    "no closed form": three(cost=lambda mu: sum(m**2 + m**6 for m in mu)),
    "one control in two rates": three(rate=lambda i, j, theta, mu: mu[j] + sum(mu) / 4),
    "a rate that is another move's control": three(rate=lambda i, j, theta, mu: mu[6 - i - j]),
}


@pytest.mark.parametrize("name", FUSED)
def test_the_fused_loops_give_the_drift_of_the_users_formulas(name):
    derivation, random = derive(Model(**FUSED[name])), np.random.default_rng(0)
    program, network, extra = derivation.program, derivation.model.network, Extra.of(derivation.program)
    d, own = len(network.states), program.slots
    times, theta, U = random.uniform(0, 50, 40), random.dirichlet(np.ones(d), 40), random.normal(0, 9, (40, d))
    known = derivation.analysis.known | {TIME: times, LEAST_SHARE: 0.0, GREATEST_SHARE: 1.0}
    slots = np.zeros((extra.theta[-1] + 1, len(times)))
    slots[own.values], slots[own.shares], slots[extra.theta] = U.T, theta.T, theta.T
    apart = slots.copy()
    steps.run(program.steps(Cost.RUNNING.sections), slots, known)
    steps.run(program.steps(Section.SUMS | Section.CHOICE), apart, known)
    loops, at_a_point = fused(program), slots.copy()
    steps.run([*loops[Section.LINK_VALUES], *loops[Section.LINK_FLOWS]], slots, known)
    steps.run(loops[Section.LINK_POINT], at_a_point, known)

    parameters = {str(symbol): value for symbol, value in derivation.model.parameters.items()}
    twin = Twin(FUSED[name], SimpleNamespace(states=network.states, moves=network.moves, parameters=parameters))
    controls = apart[own.controls].T
    h, g = twin.drift(times, U, theta, controls)
    close((slots[extra.h] + slots[own.couplings]).T, h, 1e-10)
    close(slots[extra.g].T, g, 1e-11)
    close(at_a_point[extra.h], slots[extra.h], 1e-12)
    close(at_a_point[own.rates].T, twin.rates(times, theta, controls), 1e-11)


@pytest.mark.parametrize("name", NOT_FUSED)
def test_links_that_depend_on_each_other_are_not_fused(name):
    assert not any(fused(derive(Model(**NOT_FUSED[name])).program).values())


GRAPHS = {
    "a tree, whose blocks all stay diagonal": [pair for i in range(2, 21) for pair in ((i, i // 2), (i // 2, i))],
    "one way round, with shortcuts": [(i, (i + step) % 20 + 1) for i in range(1, 21) for step in (0, 6)],
    "all moves": [(i, j) for i in range(1, 21) for j in range(1, 21) if i != j],
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("noise", [0.5, 200])
def test_kept_factors_serve_any_graph(name, noise):
    """Noise between near states is mild enough for scalar factors, or so stiff that the exact ones take over."""
    arguments = three(
        coupling=lambda i, theta: 5 * theta[i] + sp.sin(i),
        states=20,
        moves=GRAPHS[name],
        rate=lambda i, j, theta, mu: 2 * mu[j] + noise / abs(i - j) ** 3,
        discount=0.1,
    )
    confirm(arguments, partial(build(**arguments).equilibrium, np.arange(1, 21) / 210))
