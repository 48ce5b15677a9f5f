"""A derivation for any number of states, as the user sees it. A state's formulas are written out when asked for."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import sympy as sp

from mfg2gen.analysis import structure
from mfg2gen.records.labels import name_of_state
from mfg2gen.symbolic import symbols
from mfg2gen.symbolic.algebra.calculus import derivative, is_polynomial
from mfg2gen.symbolic.derivation.costs import chosen
from mfg2gen.symbolic.derivation.driver import Derivation, derive
from mfg2gen.symbolic.legendre import best_control
from mfg2gen.symbolic.network.display import NetworkListing
from mfg2gen.symbolic.shown import Shown
from mfg2gen.symbolic.symbols import kind_of, m, place_of, s, variable
from mfg2gen.symbolic.systems import full_systems
from mfg2gen.symbolic.trees import free_symbols, rebuild, substitute, substitution


class OnDemand(Mapping[Any, sp.Expr]):
    def __init__(self, keys: Sequence[Any], find: Callable[[int], sp.Expr]) -> None:
        self._places, self._find = {key: k for k, key in enumerate(keys)}, cache(find)

    def __getitem__(self, key: Any) -> sp.Expr:
        return self._find(self._places[key])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"<{len(self)} formulas, by keys such as {next(iter(self))!r}>"


def told_apart(names: Iterable[str]) -> list[str]:
    """Return the names without their spaces, and with primes on any that would then repeat an earlier one."""
    found: dict[str, None] = {}
    for name in (name.replace(" ", "") for name in names):
        while name in found:
            name += "'"
        found[name] = None
    return list(found)


class NetworkEquations(Shown):
    """This is what follows from a model, as SymPy objects in `z[i]`, which stands for Uⁱ, and `theta[i]`.

    `h` leaves out the discount. Controls that are tied to each other have symbols of their own, which `conditions`
    determines. The formula of a state or a move is written out when it is asked for.

    Attributes:
        model: The Model.
        states: The labels of the states.
        moves: The pairs of states that can happen.
        z: The symbols for the values, by state.
        theta: The symbols for the shares, by state.
        mu: The symbols for the controls, by move.
        means: The formula of each mean.
        costs: The running cost, by state.
        alpha: The optimal control, by move.
        conditions: The equations that determine controls which are tied to each other, by state.
        rates: The optimal rate, by move.
        h: The Hamiltonian, by state.
        g: The drift of the share, by state.
        U_T: The terminal cost, by state.
        taxes: What makes the planner's path an equilibrium, by state.
        terminal_taxes: The same at the horizon.
        Psi_T: The potential of the terminal cost, or None.
    """

    def __init__(self, derivation: Derivation) -> None:
        self._derivation, self.model = derivation, derivation.model
        self._network = network = self.model.network
        self.states, self.moves = network.states, network.moves
        self._subscripts = names = dict(zip(self.states, told_apart(map(name_of_state, self.states)), strict=True))
        self._of_moves = told_apart(f"{names[i]}_{names[j]}" for i, j in self.moves)
        self.z = {i: variable(f"z_{name}") for i, name in names.items()}
        self.theta = {i: variable(f"theta_{name}") for i, name in names.items()}
        self.mu = {move: variable(f"mu_{name}") for move, name in zip(self.moves, self._of_moves, strict=True)}
        self._links_of: list[list[int]] = [[] for _ in self.states]
        for link, origin in enumerate(network.links[:, 0].tolist()):
            self._links_of[origin].append(link)
        self._choices = cache(self._find_choices)
        self._with_named_shares = substitution(
            {symbols.share(k): share for k, share in enumerate(self.theta.values(), 1)}
            | {symbols.mean(k): variable(name) for k, name in enumerate(network.means, 1)}
        )
        self.means = {
            variable(name): self._named(self.model.formulas[f"mean_{k}"]) for k, name in enumerate(network.means, 1)
        }
        self.alpha = OnDemand(self.moves, lambda link: self._choices(self._origin(link))[0][self.mu[self.moves[link]]])
        self.conditions = OnDemand(self.states, lambda k: sp.Tuple(*self._choices(k)[1]))
        self.costs = OnDemand(self.states, self._cost)
        self.rates = OnDemand(self.moves, lambda link: self._optimal(self._origin(link), self.rate_of(link)))
        self.h = OnDemand(self.states, lambda k: self._optimal(k, self.objective(k)))
        self.g = OnDemand(self.states, self._flow)
        self.U_T = OnDemand(self.states, lambda k: self._named(self.model.formulas[f"terminal_{k + 1}"]))
        self.taxes = OnDemand(self.states, lambda k: self.tax(k, is_optimal=True))
        self.terminal_taxes = OnDemand(self.states, lambda k: self.tax(k, is_terminal=True))

    def __setstate__(self, state: dict[str, Any]) -> None:
        NetworkEquations.__init__(self, derive(state["model"]))

    def _origin(self, link: int) -> int:
        return int(self._network.links[link, 0])

    def _named(self, formula: sp.Basic, state: int = -1) -> sp.Expr:
        """Return the formula in the symbols that bear the labels. Its controls are those of `state`."""
        links = self._links_of[state] if state >= 0 else []
        controls = {symbols.control(k): self.mu[self.moves[link]] for k, link in enumerate(links, 1)}
        return substitute(self._with_named_shares(formula), controls)

    def _coupling(self, k: int) -> sp.Expr:
        return self._named(sp.Add(*self._derivation.parts.costs[k].coupling))

    def _cost(self, k: int) -> sp.Expr:
        """Return a state's cost, with the gradient of a potential if that was added."""
        _, own, pools, joint = self._derivation.parts.costs[k]
        terms = [substitute(cost, {chosen: symbols.control(place + 1)}) for place, cost in own.items()]
        terms += [substitute(pool.cost, {chosen: pool.level.formula}) for pool in pools]
        return self._coupling(k) + self._named(sp.Add(*terms, *(x for group in joint for x in group)), k)

    def rate_of(self, link: int) -> sp.Expr:
        """Return the rate of a move, for any controls.

        Args:
            link: The place of the move in `moves`.

        Returns:
            A formula in `theta` and `mu`.
        """
        return self._named(self.model.formulas[f"rate_{link + 1}"], self._origin(link))

    def objective(self, k: int) -> sp.Expr:
        """Return what a player in one state minimises.

        Args:
            k: The place of a state in `states`, counting from 0.

        Returns:
            A formula in `z`, `theta` and `mu`.
        """
        jumps = (self.rate_of(n) * (self.z[self.moves[n][1]] - self.z[self.states[k]]) for n in self._links_of[k])
        return self.costs[self.states[k]] + sp.Add(*jumps)

    def _optimal(self, k: int, formula: sp.Expr) -> sp.Expr:
        return substitute(formula, self._choices(k)[0])

    def _find_choices(self, k: int) -> tuple[dict[sp.Symbol, sp.Expr], list[sp.Eq]]:
        parts, formulas, links, state = self._derivation.parts, self.model.formulas, self._links_of[k], self.states[k]
        cost, gains = parts.costs[k], [sp.S.Zero] * len(links)
        for link in links:
            for place, weight in parts.rates[link].weights.items():
                gains[place] += self._named(weight) * (self.z[state] - self.z[self.moves[link][1]])

        def best(effort: sp.Expr, gain: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
            effort = substitute(self._named(effort), {chosen: m})
            return best_control(effort, derivative(effort, m), sp.S.One, gain, low, high)

        prices = [variable(f"pi_{self._subscripts[state]}{chr(39) * n}") for n in range(len(cost.pools))]
        for price, pool in zip(prices, cost.pools, strict=True):
            for place, weight in pool.level.weights.items():
                gains[place] -= self._named(weight) * price
        joint = {place_of(x) for group in cost.joint for term in group for x in term.free_symbols if kind_of(x) == "mu"}
        found = {
            self.mu[self.moves[n]]: variable(f"alpha_{self._of_moves[n]}")
            if place in joint
            else best(cost.own.get(place, sp.S.Zero), gains[place], formulas[f"low_{n + 1}"], formulas[f"high_{n + 1}"])
            for place, n in enumerate(links)
        }
        sides = [
            (best(pool.cost, price, pool.low, sp.oo), self._named(pool.level.formula, k))
            for price, pool in zip(prices, cost.pools, strict=True)
        ]
        sides += [(derivative(self.costs[state], self.mu[self.moves[links[x]]]), gains[x]) for x in sorted(joint)]
        return found, [sp.Eq(*(substitute(side, found) for side in pair), evaluate=False) for pair in sides]

    def payers(self, k: int, is_terminal: bool = False) -> list[int]:
        """Return the states whose costs or rates depend on the k-th share.

        Args:
            k: The place of a state in `states`, counting from 0.
            is_terminal: Whether to ask about the terminal costs instead.

        Returns:
            Their places.
        """
        own = {symbols.share(k + 1), *(x for x, held in self._held_by_means.items() if symbols.share(k + 1) in held)}
        return [j for j, held in enumerate(self._held[is_terminal]) if held & own]

    @cached_property
    def _held_by_means(self) -> dict[sp.Symbol, set[sp.Symbol]]:
        return {
            symbols.mean(k): free_symbols([self.model.formulas[f"mean_{k}"]]) for k in range(1, len(self.means) + 1)
        }

    @cached_property
    def _held(self) -> tuple[list[set[sp.Symbol]], ...]:
        """These are the symbols in each state's running formulas, and in its terminal cost."""
        formulas, costs = self.model.formulas, self._derivation.parts.costs
        running = (
            [formulas[f"cost_{k + 1}"], *costs[k].coupling, *(formulas[f"rate_{n + 1}"] for n in links)]
            for k, links in enumerate(self._links_of)
        )
        return list(map(free_symbols, running)), [
            free_symbols([formulas[f"terminal_{k + 1}"]]) for k in range(len(costs))
        ]

    def tax(self, k: int, is_terminal: bool = False, is_optimal: bool = False, most: int | None = None) -> sp.Expr:
        """Return Σⱼ θⱼ ∂hⱼ/∂θₖ, or the same of U_T, over `most` of those j. The controls are held in the derivative.

        Args:
            k: The place of a state in `states`, counting from 0.
            is_terminal: Whether to take the tax at the horizon.
            is_optimal: Whether to put in the optimal controls.
            most: The number of terms to write. By default all are written.

        Returns:
            The tax in that state.
        """
        share, terms = self.theta[self.states[k]], []
        weights = {mean: derivative(formula, share) for mean, formula in self.means.items()} | {share: sp.S.One}
        for j in self.payers(k, is_terminal)[:most]:
            formula = self.U_T[self.states[j]] if is_terminal else self.objective(j)
            slope = sp.Add(*(weight * derivative(formula, x) for x, weight in weights.items()))
            terms.append(self.theta[self.states[j]] * (self._optimal(j, slope) if is_optimal else slope))
        return sp.Add(*terms)

    def _flow(self, k: int) -> sp.Expr:
        state = self.states[k]
        return sp.Add(
            *(
                ((j == state) - (i == state)) * self.theta[i] * self.rates[i, j]
                for i, j in self.moves
                if state in (i, j)
            )
        )

    @cached_property
    def jacobian(self) -> sp.SparseMatrix:
        """This is the Jacobian of (h, g) by (z, θ).

        A symbol that `conditions` determines is a function of what those hold.
        """
        unknowns = {x: k for k, x in enumerate([*self.z.values(), *self.theta.values()])}
        implicit = dict(self.means)
        for system in (substitute(system, self.means) for system in self.conditions.values()):
            held = sorted(system.free_symbols & set(unknowns), key=unknowns.__getitem__)
            own = (
                x
                for x in system.free_symbols
                if isinstance(x, symbols.Unknown) and x.name.startswith(("pi_", "alpha_"))
            )
            implicit |= {x: sp.Function(x.name)(*held) for x in own}
        rows = [substitute(formula, implicit) for formula in (*self.h.values(), *self.g.values())]
        entries = {
            (k, unknowns[x]): derivative(row, x) for k, row in enumerate(rows) for x in row.free_symbols & set(unknowns)
        }
        return sp.SparseMatrix(len(rows), len(rows), entries)

    @cached_property
    def _claims(self) -> dict[str, structure.Claim]:
        analysis = self._derivation.analysis
        return {"potential": structure.potential(analysis), "monotone": structure.monotonicity(analysis)}

    @property
    def is_monotone(self) -> bool:
        """This says whether the game is proved to be monotone, at the default parameters."""
        return self._claims["monotone"].holds

    def _antiderivative(self, gradient: Sequence[sp.Expr]) -> sp.Expr:
        """Integrate along the line from the last corner of the simplex."""
        corner = {share: sp.Integer(share == self.theta[self.states[-1]]) for share in self.theta.values()}
        line = {share: start + s * (share - start) for share, start in corner.items()}
        terms = (
            substitute(substitute(term, self.means), line) * (share - start)
            for part, (share, start) in zip(gradient, corner.items(), strict=True)
            for term in sp.Add.make_args(part)
        )
        plain, others = sp.sift(terms, lambda term: is_polynomial(term, s), binary=True)
        exact = sp.Add(*(x / (power + 1) for term in plain if term != 0 for (power,), x in sp.Poly(term, s).terms()))
        return sp.expand_mul(exact) + (rebuild(sp.Integral, sp.Add(*others), sp.Tuple(s, 0, 1)) if others else 0)

    @cached_property
    def F(self) -> sp.Expr | None:
        """This is the potential, or None. Unless it was given, it is 0 where all are in the last state."""
        if not self._claims["potential"].holds:
            return None
        formulas = self.model.formulas
        if "potential" not in formulas:
            return self._antiderivative([self._coupling(k) for k in range(len(self.states))])
        own = (
            sp.Add(*(x for x in sp.Add.make_args(formulas[f"cost_{k + 1}"]) if not any(map(kind_of, x.free_symbols))))
            for k in range(len(self.states))
        )
        return self._named(formulas["potential"]) + (
            self._antiderivative(list(own)) if self._derivation.parts.added else 0
        )

    @property
    def Psi_T(self) -> sp.Expr | None:
        return self._antiderivative(list(self.U_T.values())) if self._claims["potential"].holds else None

    @property
    def H(self) -> sp.Expr | None:
        """This is Σᵢ θᵢ h̃ᵢ + F."""
        if self.F is None:
            return None
        return self.F + sp.Add(*(self.theta[i] * (self.h[i] - self._coupling(k)) for k, i in enumerate(self.states)))

    @cached_property
    def pdes(self) -> dict[str, tuple[sp.Eq, ...]]:
        """These are the paper's full systems.

        Off the simplex, those for Ψ and V need costs that are gradients there.
        """
        h, g = ([substitute(x, self.means) for x in part.values()] for part in (self.h, self.g))
        H = None if self.H is None else substitute(self.H, self.means)
        names, rho = list(self._subscripts.values()), self.model.formulas["discount"]
        sides = full_systems(names, [*self.z.values()], [*self.theta.values()], h, g, H, rho)
        return {name: tuple(sp.Eq(*pair, evaluate=False) for pair in pairs) for name, pairs in sides.items()}

    def _listing(self) -> NetworkListing:
        return NetworkListing(self, self._links_of, self._claims)
