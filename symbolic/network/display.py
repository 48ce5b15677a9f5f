"""The equations of many states as text and as LaTeX. States that differ only in their constants are shown by one."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp

from mfg2gen.analysis.structure import Claim
from mfg2gen.records.labels import name_of_state
from mfg2gen.symbolic.derivation.templates import Templates
from mfg2gen.symbolic.network.latex import as_text, latex
from mfg2gen.symbolic.shown import aligned
from mfg2gen.symbolic.symbols import variable

IN_FULL = 6
"""With up to so many states, each is shown with its h and g. It is also the most kinds of state that are shown."""

MOVES, TERMS, WIDTH = 4, 8, 400
"""A larger game shows so many moves of one state, terms of one sum, and characters of one line."""

_SYSTEM = [
    "h_i = min over mu_i of  c_i + sum_j rate_i_j*(z_j - z_i),  which alpha_i attains",
    "g_j = sum_i theta_i*rate_i_j - theta_j*sum_k rate_j_k",
    "-dU/dt = h(U, theta, t) - rho*U,   dtheta/dt = g(U, theta, t),   U(T) = U_T(theta(T))",
    "Along these paths run the systems for U(theta, t), its inverse Theta, and their potentials Psi and V: see `pdes`",
    "The planner's path is an equilibrium once state i also pays  tax_i = sum_k theta_k*dh_k/dtheta_i,  with mu at "
    "alpha",
]
_SYSTEM_IN_LATEX = [
    r"h_i &= \min_{\mu_i}\; c_i + \sum_j \lambda_{ij} (z_j - z_i)",
    r"g_j &= \sum_i \theta_i \lambda^*_{ij} - \theta_j \sum_k \lambda^*_{jk}",
    r"-\dot U &= h(U, \theta, t) - \rho U, \quad \dot\theta = g(U, \theta, t), \quad U(T) = U_T(\theta(T))",
    r"\text{tax}_i &= \sum_k \theta_k \, \partial h_k / \partial \theta_i",
]

Entry = str | tuple[sp.Basic, sp.Basic]
"""This is a remark, or the two sides of an equation."""


class NetworkListing(NamedTuple):
    equations: Any
    links_of: list[list[int]]
    claims: Mapping[str, Claim]

    @property
    def _is_small(self) -> bool:
        return len(self.equations.states) <= IN_FULL

    def text(self) -> str:
        def written(line: Entry) -> str:
            if isinstance(line, str):
                return line if line.startswith(" ") else f"\n{line}"
            text = f"{line[0]} = {self._brief(line[1], str)}"
            return "    " + (text if self._is_small else textwrap.shorten(text, WIDTH, placeholder=" ..."))

        head = f"{len(self.equations.states)} states and {len(self.equations.moves)} moves. With z_i for the value U_i:"
        return "\n".join([head, *(f"    {line}" for line in _SYSTEM), *map(written, self._lines())])

    def latex(self) -> str:
        def written(line: Entry) -> str:
            if isinstance(line, str):
                return f"&{as_text(line)}"
            return f"{latex(line[0])} &= {self._brief(line[1], latex)}"

        return aligned([*_SYSTEM_IN_LATEX, *map(written, self._lines())])

    def _brief(self, formula: sp.Basic, printer: Any) -> str:
        if self._is_small or not formula.is_Add or len(formula.args) <= TERMS:
            return str(printer(formula))
        shown = sp.Add(*formula.args[: TERMS // 2], *formula.args[-TERMS // 2 :])
        return f"{printer(shown)} + ... ({len(formula.args) - TERMS} more terms)"

    def _kinds(self) -> list[list[int]]:
        """Return the states, in groups whose formulas have one shape. The largest come first."""
        formulas, templates = self.equations.model.formulas, Templates()
        groups: dict[Any, list[int]] = {}
        for k, links in enumerate(self.links_of):
            names = (f"cost_{k + 1}", f"terminal_{k + 1}", *(f"rate_{n + 1}" for n in links))
            key = k if self._is_small else (len(links), *sorted({templates.kind(formulas[name]) for name in names}))
            groups.setdefault(key, []).append(k)
        return sorted(groups.values(), key=lambda group: -len(group))

    def _lines(self) -> Iterator[Entry]:
        equations, kinds = self.equations, self._kinds()
        yield variable("rho"), equations.model.formulas["discount"]
        yield from equations.means.items()
        for first, *others in kinds[:IN_FULL]:
            state = equations.states[first]
            alike = f", and {len(others)} more that differ only in constants and neighbours" if others else ""
            yield f"State {name_of_state(state)}{alike}:"
            yield from self._of_state(first)
        if left_out := sum(map(len, kinds[IN_FULL:])):
            yield f"And {left_out} states of other kinds. mfg2gen.derive gives the formulas of each."
        for name, (holds, is_proved, reason, _) in self.claims.items():
            caveat = "" if is_proved else ", as far as samples show. Each run checks it again"
            yield (
                f"The game is {name}{caveat}."
                if holds
                else f"The game is not {'' if is_proved else 'proved '}{name}: {reason}."
            )
            if name == "potential" and holds and self._is_small:
                yield from ((variable("F"), equations.F), (variable("Psi_T"), equations.Psi_T))

    def _of_state(self, k: int) -> Iterator[Entry]:
        equations, state = self.equations, self.equations.states[k]
        own, links = equations.z[state].name[2:], self.links_of[k]
        yield variable(f"c_{own}"), equations.costs[state]
        for link in links if self._is_small else links[:MOVES]:
            move = equations.moves[link]
            name, rate = equations.mu[move].name[3:], equations.rate_of(link)
            yield variable(f"rate_{name}"), rate
            is_used = equations.objective(k).has(equations.mu[move])
            if is_used and equations.alpha[move] != variable(f"alpha_{name}"):
                yield variable(f"alpha_{name}"), equations.alpha[move]
        if len(links) > MOVES and not self._is_small:
            yield f"    ... and {len(links) - MOVES} more moves."
        if conditions := equations.conditions[state]:
            is_joint = any(x.name.startswith("alpha") for x in conditions.free_symbols)
            yield "    Its controls are tied together by" + (", where they are within their bounds" if is_joint else "")
            yield from (condition.args for condition in conditions[:MOVES])
        if self._is_small and not conditions:
            yield variable(f"h_{own}"), equations.h[state]
        if self._is_small and not any(equations.conditions.values()):
            yield variable(f"g_{own}"), equations.g[state]
        yield variable(f"U_T_{own}"), equations.U_T[state]
        for name, is_terminal in (("tax", False), ("terminal_tax", True)):
            if payers := equations.payers(k, is_terminal):
                most = None if self._is_small or len(payers) <= MOVES else 1
                more = variable(f"{len(payers) - 1} more such terms") if most else 0
                yield variable(f"{name}_{own}"), equations.tax(k, is_terminal, most=most) + more
