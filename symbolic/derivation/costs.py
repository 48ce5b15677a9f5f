"""How a state's controls enter its cost and its rates.

Most controls have a cost of their own. Some also share the cost of a pool, which is a sum of them: the chance of
staying in a logit choice, or a budget. Any other terms that hold several controls are joint.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp

from mfg2gen.symbolic.algebra.calculus import collect, expanded
from mfg2gen.symbolic.derivation.templates import Chosen
from mfg2gen.symbolic.symbols import control, kind_of, place_of
from mfg2gen.symbolic.trees import substitute

chosen = Chosen("m", real=True)

_ROUND_OFF = 1e-14


class Affine(NamedTuple):
    weights: dict[int, sp.Expr]
    """These are keyed by the place of the control among those of its state."""
    offset: sp.Expr

    @property
    def formula(self) -> sp.Expr:
        return sp.Add(self.offset, *(weight * control(place + 1) for place, weight in self.weights.items()))


class PooledCost(NamedTuple):
    level: Affine
    cost: sp.Expr
    """This is a formula in `chosen`, which stands for the level."""
    low: sp.Expr


class SplitCost(NamedTuple):
    coupling: list[sp.Expr]
    """These are the terms without a control."""
    own: dict[int, sp.Expr]
    """These are formulas in `chosen`."""
    pools: list[PooledCost]
    joint: list[list[sp.Expr]]
    """These are groups of terms that have no control in common."""


class CostReader:
    """This takes costs apart. It remembers what it has read, since states share most of their terms."""

    def __init__(self, with_pools: bool = True) -> None:
        self._with_pools = with_pools
        self.symbols, self.affine = cache(self._symbols), cache(self._affine)
        self._pieces, self._pool, self.alone = cache(self._find_pieces), cache(self._find_pool), cache(self._alone)
        self._without_shares = cache(self._cancel_shares)

    def _symbols(self, node: sp.Basic) -> frozenset[sp.Symbol]:
        """Return the shares, means and controls."""
        return frozenset([node] if kind_of(node) else []).union(*map(self.symbols, node.args))

    def controls(self, *formulas: sp.Basic) -> list[sp.Symbol]:
        return sorted({x for formula in formulas for x in self.symbols(formula) if kind_of(x) == "mu"}, key=place_of)

    def holds_shares(self, formula: sp.Basic) -> bool:
        return any(kind_of(x) != "mu" for x in self.symbols(formula))

    def _affine(self, formula: sp.Expr) -> Affine | None:
        if not (controls := self.controls(formula)):
            return Affine({}, formula)
        for rewritten in (sp.sympify, expanded):
            terms: dict[sp.Expr, sp.Expr] = {}
            for term in sp.Add.make_args(rewritten(formula)):
                for shape, factor in self._collected(term).items():
                    terms[shape] = terms[shape] + factor if shape in terms else factor
            offset = terms.pop(sp.S.One, sp.S.Zero)
            if set(terms) <= set(controls):
                return Affine({place_of(x): terms[x] for x in controls if x in terms}, offset)
        return None

    def _collected(self, term: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        controls = self.controls(term)
        return collect(term, *controls) if controls else {sp.S.One: term}

    def _find_pieces(self, term: sp.Expr) -> list[sp.Expr]:
        """Multiply a term out, as far as that parts the controls from each other and from the shares."""
        controls = self.controls(term)
        if not controls or len(self.symbols(term)) == 1:
            return [term]
        pieces = [shape * factor for shape, factor in collect(term, *controls).items()]
        for form in (pieces, sp.Add.make_args(expanded(sp.Add(*pieces)))):
            if all(len(self.symbols(piece)) == 1 or not self.controls(piece) for piece in form):
                return list(form)
        return pieces

    def _cancel_shares(self, *pieces: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
        """Multiply out the cost of one control if θ then cancels from it. Return its terms, and those without it."""
        if sum(map(self.holds_shares, pieces)) > 1:
            terms = collect(expanded(sp.Add(*pieces)), *self.controls(*pieces))
            freed = terms.pop(sp.S.One, sp.S.Zero)
            if not any(map(self.holds_shares, [*terms, *terms.values()])):
                return [shape * factor for shape, factor in terms.items()], list(sp.Add.make_args(freed))
        return list(pieces), []

    def _alone(self, *terms: sp.Expr) -> sp.Expr:
        return substitute(sp.Add(*terms), dict.fromkeys(self.controls(*terms), chosen))

    def cost(self, terms: Iterable[sp.Expr]) -> SplitCost:
        coupling, shared = list[sp.Expr](), list[sp.Expr]()
        own: dict[int, list[sp.Expr]] = {}
        for piece in (piece for term in terms for piece in self._pieces(term)):
            controls = self.controls(piece)
            if len(controls) == 1:
                own.setdefault(place_of(controls[0]), []).append(piece)
            else:
                (shared if controls else coupling).append(piece)
        for place, pieces in own.items():
            own[place], freed = self._without_shares(*pieces)
            coupling += freed
        groups = [(group, self._pool(*group) if self._with_pools else None) for group in self._connected(shared)]
        pools, joint = [pool for _, pool in groups if pool], [group for group, pool in groups if not pool]
        return SplitCost(coupling, {k: self.alone(*pieces) for k, pieces in own.items()}, pools, joint)

    def _connected(self, terms: Sequence[sp.Expr]) -> list[list[sp.Expr]]:
        groups: list[tuple[set[sp.Symbol], list[sp.Expr]]] = []
        for term in terms:
            controls = set(self.controls(term))
            met = [group for group in groups if group[0] & controls]
            groups = [group for group in groups if not group[0] & controls]
            groups.append((controls.union(*(held for held, _ in met)), [*(x for _, old in met for x in old), term]))
        return [members for _, members in groups]

    def _sums(self, node: sp.Basic, is_positive: bool = False) -> Iterator[tuple[sp.Expr, bool]]:
        """Return the outermost affine sums of controls, and whether each must be positive for the formula to be
        defined.
        """
        if len(self.controls(node)) < 2:
            return
        if isinstance(node, sp.Expr) and not isinstance(node, sp.Piecewise) and self.affine(node):
            yield node, is_positive
            return
        needs_positive = isinstance(node, sp.log) or (node.is_Pow and not (node.exp.is_Integer and node.exp > 0))
        for k, part in enumerate(node.args):
            yield from self._sums(part, needs_positive and k == 0)

    def _find_pool(self, *terms: sp.Expr) -> PooledCost | None:
        found = sorted((pair for term in terms for pair in self._sums(term)), key=lambda pair: not pair[1])
        if not found or (level := self.affine(found[0][0])) is None:
            return None
        multiples = {node: _in_terms_of(level, self.affine(node)) for node, _ in found}
        if None in multiples.values() or self.controls(cost := substitute(sp.Add(*terms), multiples)):
            return None
        return PooledCost(level, cost, sp.S.Zero if found[0][1] else -sp.oo)


def _in_terms_of(level: Affine, other: Affine | None) -> sp.Expr | None:
    """Write `other` as a × level + b, with `chosen` for the level."""
    if other is None or set(other.weights) != set(level.weights):
        return None
    first = next(iter(level.weights))
    ratio = other.weights[first] / level.weights[first]
    if any(_difference(other.weights[k], ratio * weight) != 0 for k, weight in level.weights.items()):
        return None
    return ratio * chosen + _difference(other.offset, ratio * level.offset)


def _difference(one: sp.Expr, other: sp.Expr) -> sp.Expr:
    """Return the difference of two formulas, which is zero if only the rounding of a user's constants sets them
    apart.
    """
    rest, whole = (expanded(x).as_coefficients_dict() for x in (one - other, one))
    return sp.Add(*(term * size for term, size in rest.items() if abs(size) > _ROUND_OFF * abs(whole.get(term, 0))))
