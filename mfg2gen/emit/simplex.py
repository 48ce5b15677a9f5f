"""Program → the text of schemes.pxi: the two schemes on the simplex, written out for one game.

A row of nodes moves players between the last two states. It is padded to whole vectors, where the state is kept at 0.
"""

import itertools
from collections.abc import Callable, Sequence

from mfg2gen.emit import strips
from mfg2gen.emit.nodes import Node, control, drop, share
from mfg2gen.emit.strips import PLACE, along, in_a_call, in_a_row
from mfg2gen.formulas.graph import ONE, ZERO, Formula, choice, inputs_of, nodes, number, product, renamed, total
from mfg2gen.formulas.inputs import TIME, Input, Role
from mfg2gen.formulas.operations import cost
from mfg2gen.kernels.declarations import Entry
from mfg2gen.programs.program import Program, Section
from mfg2gen.records.source import MARK

_ROUND_OFF = 1e-12  # Of the rates at a node, by which one may be negative.
_CHEAP_RATE = 10  # Such a rate takes less time to find again at each neighbour than to store and fetch.

Outputs = dict[str, Formula]
Rate = Callable[[int, int, int], Formula]
"""This gives the rate of a link, at the neighbour that a move from the second number to the third leads to."""


def _work(*formulas: Formula) -> int:
    return sum(cost(x) for x in nodes(*formulas) if not x.roles <= {*strips.SCALAR, Role.PER_CALL})


def _minus(a: Formula, b: Formula) -> Formula:
    return total(a, product(-ONE, b))


def _factored(terms: Sequence[Formula]) -> tuple[Formula, list[Formula]]:
    """Return the factors that all have, and what is left of each."""
    factors = [list(x.arguments) if x.operation == "*" else [x] for x in terms]
    common = [x for x in factors[0] if all(own.count(x) == 1 for own in factors)]
    return product(*common), [product(*(x for x in own if x not in common)) for own in factors]


def _is_bounded(formula: Formula) -> bool:
    """Tell whether it is finite for any drops."""
    return all(
        x.arguments[1] is number(2) if x.operation == "**" else cost(x) <= len(x.arguments)
        for x in nodes(formula)
        if Role.OTHER in x.roles
    )


class _Schemes:
    def __init__(self, program: Program) -> None:
        self.node = node = Node(program)
        self.d, self.links, self.hoist = node.d, list(enumerate(node.links)), strips.StripHoister()
        self.kept = ONE if node.discount is ZERO else in_a_call("S.kept")
        self.checks_rates = bool(program.loops(Section.RATES))
        self.has_potential = not any(
            part.holds_shares for part in program.parts(Section.CHOICE | Section.RATES | Section.EFFORTS)
        )
        left = in_a_row("row[LEFT]")
        self.counts = [*(in_a_row(f"row[COUNTS + {i}]") for i in range(self.d - 2)), PLACE, _minus(left, PLACE)]
        self.is_node = Formula("<=", PLACE, left)
        self.inputs = self.shares()
        self.inputs |= {control(k).value: along(self.in_ring(len(self.links) + self.d + k)) for k, _ in self.links}
        self.order: dict[str, list[Formula]] = {}

    # Places in memory

    def _beside(self, i: int, j: int, table: int) -> str:
        """Return the node θ + (eⱼ − eᵢ)/n, in the first table of neighbours or the second."""
        kinds, shift = self.d - 1, (j == self.d - 2) - (i == self.d - 2)
        entry = self.d - 2 + kinds * (kinds * table + min(i, kinds - 1)) + min(j, kinds - 1)
        is_own = min(i, kinds - 1) == min(j, kinds - 1)
        return f"row[{('START', 'RING')[table] if is_own else f'COUNTS + {entry}'}] + {shift}"

    def u(self, field: int = 0, i: int = 0, j: int = 0) -> Formula:
        return along(f"S.u + {field} * stride + {self._beside(i, j, 0)}")

    def shares(self, i: int = 0, j: int = 0) -> dict[Input, Formula]:
        *outer, rising, falling = ((state == j) - (state == i) for state in range(self.d))
        found = [in_a_row(f"S.shares[row[COUNTS + {state}] + {more}]") for state, more in enumerate(outer)]
        found += along(f"S.shares + {rising}"), along(f"S.falling_shares - row[LEFT] - {falling}")
        return {share(state).value: x for state, x in enumerate(found)}

    def in_ring(self, row: int, i: int = 0, j: int = 0) -> str:
        """Locate an entry of the ring. Its rows hold the rates, then h, and then the controls."""
        return f"S.ring + {row} * width + {self._beside(i, j, 1)}"

    def out(self, field: int = 0) -> str:
        return f"S.out + {field} * stride + row[START]"

    def on_nodes(self, formula: Formula) -> Formula:
        return choice(self.is_node, formula, ZERO)

    def bound(self, drops: Sequence[Formula] = ()) -> Callable[[Formula], Formula]:
        inputs = self.inputs | {drop(k).value: x for k, x in enumerate(drops)}
        return lambda formula: renamed(self.hoist(formula), inputs)

    def euler(self, field: int, change: Formula) -> Formula:
        return self.on_nodes(total(product(self.kept, self.u(field)), product(in_a_call("S.dt"), change)))

    def speed(self, fastest: Formula, rates: Sequence[Formula], fields: int) -> Outputs:
        """Write the kernel of the fastest rate. It is NaN wherever the state is not finite, or a rate is negative."""
        if self.checks_rates:
            least = product(number(-_ROUND_OFF), total(*rates))
            for rate in rates:
                fastest = choice(Formula("<", rate, least), number(float("nan")), fastest)
        state = total(*map(self.u, range(fields)))
        return {self.out(): self.on_nodes(Formula("abs", fastest + _minus(state, state)))}

    def gains(self, bind: Callable[[Formula], Formula]) -> Outputs:
        places = (self.in_ring(len(self.links) + self.d + k) for k, _ in self.links if self.node.iterates)
        return {place: self.on_nodes(bind(gain)) for place, gain in zip(places, self.node.gains, strict=False)}

    # The schemes

    def players(self) -> dict[str, Outputs]:
        node, states, count = self.node, range(self.d), len(self.links)
        bind = self.bound([_minus(self.u(i), self.u(j)) for _, (i, j) in self.links])

        def responses(rates: list[Formula], h: list[Formula]) -> tuple[Outputs, Outputs]:
            """Write the kernel of the best responses. In the padding, the shares add up to more than 1."""
            return (
                {self.in_ring(k): self.on_nodes(bind(x)) if x.holds_shares else bind(x) for k, x in enumerate(rates)},
                {self.in_ring(count + i): bind(total(h[i], node.couplings[i])) for i in states},
            )

        def stored(link: int, k: int, i: int) -> Formula:
            return along(self.in_ring(link, k, i))

        def afresh(link: int, k: int, i: int) -> Formula:
            drops = {drop(n).value: _minus(self.u(a, k, i), self.u(b, k, i)) for n, (a, b) in self.links}
            return renamed(self.hoist(rates[link], keeps_shares=True), drops | self.shares(k, i))

        def others(rate: Rate, k: int, i: int, worth: Callable[[int], Formula]) -> Formula:
            """Return the drops of the other players. A mover in state k sees the player, and not herself."""
            return product(
                self.counts[k], total(*(product(rate(n, k, i), worth(node.links[n][1])) for n in node.links_of[k]))
            )

        def step(name: str, rate: Rate, own: Sequence[Formula]) -> dict[str, Outputs]:
            """Write the step of `players`, state by state of the movers, whose neighbours then stay in the
            registers.
            """
            changes, self.order[name] = list(own), list(own)
            for k, i in itertools.product(states, states):
                gain = {j: _minus(self.u(i, k, j), self.u(i)) for j in states}
                changes[i] = total(changes[i], others(rate, k, i, gain.__getitem__))
                self.order[name].append(changes[i])
            return {name: {self.out(i): self.euler(i, changes[i]) for i in states}}

        here = [stored(k, 0, 0) for k in range(count)]
        fastest, *slower = (
            total(*(here[k] for k in node.links_of[i]), *(others(stored, k, i, lambda _: ONE) for k in states))
            for i in states
        )
        for rate in slower:
            fastest = Formula("max", rate, fastest)
        rates, h = node.optimum()
        best_rates, best_h = responses(rates, h)
        given_rates, given_h = responses(*node.play([in_a_call(f"S.controls[{k}]") for k in range(count)]))
        is_cheap = not node.iterates and all(_work(x) <= _CHEAP_RATE for x in rates)
        return {
            "players_gains": self.gains(bind),
            "respond": best_rates | best_h,
            "others_follow": given_rates,
            "player_follows": given_h,
            "players_speed": self.speed(fastest, here, self.d),
            **step("players_step", stored, list(map(along, best_h))),
            **(step("fused_step", afresh, list(best_h.values())) if is_cheap else {"fused_step": {}}),
        }

    def potential(self, timed: Sequence[Formula]) -> dict[str, Outputs]:
        """Write the kernel of `potential`. The state is nΨ, so that its differences are the drops."""
        if not self.has_potential:
            return {"potential_gains": {}, "potential_step": {}, "potential_speed": {}}
        drops = [_minus(self.u(), self.u(0, i, j)) for _, (i, j) in self.links]
        bind, (rates, h) = self.bound(drops), self.node.optimum()

        def weighted(terms: Sequence[Formula]) -> Formula:
            """Weight a term by the movers' share.

            From an empty state of the last two, a move leads off the row, and may overflow.
            """
            common, rests = _factored(terms)
            parts = [product(k, bind(x)) for k, x in zip(self.counts, rests, strict=True)]
            for i in (i for i in (self.d - 2, self.d - 1) if not _is_bounded(rests[i])):
                parts[i] = choice(Formula("<", ZERO, self.counts[i]), parts[i], ZERO)
            return product(bind(common), total(*parts))

        level = product(in_a_call("S.n"), bind(self.node.offset(timed)))
        change = total(along("S.F + row[START]"), level, weighted(h), weighted(timed))
        fastest = weighted([total(*(rates[k] for k in links)) for links in self.node.links_of])
        is_held = [Formula("<", ZERO, self.counts[i]) for _, (i, _) in self.links]
        held = self.bound([choice(is_held[k], x, ZERO) for k, x in enumerate(drops)])
        return {
            "potential_gains": self.gains(held),
            "potential_step": {self.out(): self.euler(0, change)},
            "potential_speed": self.speed(fastest, list(map(held, rates)), 1),
        }

    def costs(self, formulas: Sequence[Formula]) -> Outputs:
        """Write the kernel of the costs at given shares, in one vector."""
        inputs = {share(i).value: along(f"S.u + {i} * LANES") for i in range(self.d)}
        return {
            f"S.out + {i} * LANES": renamed(self.hoist(x, keeps_shares=True), inputs)
            for i, x in enumerate(formulas if self.has_potential else ())
        }


def emit_simplex(program: Program) -> tuple[str, list[float]]:
    """Write the schemes. Return them with their numbers, which follow the parameters and the anchor in the block."""
    schemes = _Schemes(program)
    hoist, d, (integrated, timed) = schemes.hoist, schemes.d, schemes.node.split_couplings()
    functions = {"running_costs": schemes.costs(integrated)}
    of_the_potential = len(hoist.scalars) if TIME in inputs_of(integrated) else 0
    functions |= {
        "terminal_costs": schemes.costs(schemes.node.terminal),
        **schemes.players(),
        **schemes.potential(timed),
    }
    functions["fill_coefficients"] = {
        schemes.out(k): renamed(hoist(x, keeps_shares=True), schemes.inputs) for k, x in enumerate(hoist.coefficients)
    }

    constants = {
        "STATES": d,
        "LINKS": len(schemes.links),
        "ENTRIES": Entry.COUNTS + d - 2 + 2 * (d - 1) ** 2,
        "ITERATES": schemes.node.iterates,
        "FUSED": bool(functions["fused_step"]),
        "SCALARS": len(hoist.scalars) + 1,
        "POTENTIAL_SCALARS": of_the_potential,
        "COEFFICIENT_ROWS": len(hoist.coefficients),
        "PLAYERS_WORK": _work(*functions["respond"].values(), *functions["players_step"].values()),
        "POTENTIAL_WORK": _work(*functions["potential_step"].values()),
    }
    head = "\n    ".join(["cdef enum:", *(f"{name} = {int(value)}" for name, value in constants.items())])
    clock, numbers = strips.clock(hoist.scalars, program.parameters + 1)
    texts = [
        clock,
        *(strips.strip(name, outputs, schemes.order.get(name, ())) for name, outputs in functions.items()),
    ]
    return "\n\n\n".join([f"# {MARK} Edit the model, not this file.\n\n{head}", *texts]) + "\n", numbers
