"""The states of a game and the moves between them, by their labels."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.inputs import ROUND_OFF, number, real_array, scalar, share
from mfg2gen.errors import ModelError, SolveError, brief
from mfg2gen.records.labels import Label, States, as_label, as_written, name_of_state

MAX_STATES, MAX_MOVES = 20_000, 100_000
"""SymPy traces the user's functions once for each, which takes minutes at these sizes."""

SHARES_ADD_UP = 1e-6
"""This says how far from 1 the sum of any shares may be."""

MOST_ROUNDING = 0.02
"""This says how far it may be if they were typed to a few decimals, and rounding them could account for it."""


def adds_up(shares: Array) -> bool:
    """Tell whether the shares along the last axis add up to 1, as far as their own decimals can."""
    if (np.abs(shares.sum(axis=-1) - 1) <= SHARES_ADD_UP).all():
        return True
    slack = np.full(shares.shape[:-1], SHARES_ADD_UP)
    for decimals in range(6, 1, -1):
        is_rounded = (np.abs(shares - shares.round(decimals)) < ROUND_OFF / 2).all(axis=-1)
        slack = np.where(is_rounded, np.count_nonzero(shares, axis=-1) * 0.499 * 10.0**-decimals, slack)
    return bool((np.abs(shares.sum(axis=-1) - 1) <= slack.clip(SHARES_ADD_UP, MOST_ROUNDING)).all())


@dataclass(frozen=True)
class Network:
    states: tuple[Label, ...] = (1, 2)
    moves: tuple[tuple[Label, Label], ...] = ((1, 2), (2, 1))
    means: tuple[str, ...] = ()

    @cached_property
    def place(self) -> dict[Label, int]:
        return {state: k for k, state in enumerate(self.states)}

    @cached_property
    def links(self) -> Indices:
        """These are the places of the two states of each move that has formulas, in the shape (count, 2).

        Two states always have both moves, of which one that was not listed has the rate 0.
        """
        pairs = [(0, 1), (1, 0)] if len(self.states) == 2 else [(self.place[i], self.place[j]) for i, j in self.moves]
        return np.array(pairs, np.intp).reshape(-1, 2)

    @cached_property
    def listed(self) -> Indices:
        """These are the link of each of `moves`."""
        if len(self.states) > 2:
            return np.arange(len(self.moves))
        return np.array([self.place[i] for i, _ in self.moves], np.intp)

    def reachable(self, is_held: Mask) -> Mask:
        """Mark the states that the moves lead to from the marked ones, which are among them."""
        (origins, targets), found = self.links[self.listed].T, is_held.copy()
        while not found[ahead := targets[found[origins]]].all():
            found[ahead] = True
        return found

    def state(self, place: int) -> str:
        """Name a state as a message does."""
        return f"state {self.states[place]!r}"

    def move(self, link: int) -> str:
        origin, target = self.links[link]
        return f"the move from {self.states[origin]!r} to {self.states[target]!r}"

    def owner(self, link: int) -> str:
        """Name what a link's bounds and rate belong to, for a message. With two states that is the state it leaves."""
        return self.state(link) if len(self.states) == 2 else self.move(link)

    def control(self, link: int) -> str:
        """Name a link's control as a model writes it."""
        return f"mu[{self.states[self.links[link, 1]]!r}]"

    @cached_property
    def labels(self) -> States:
        return States(self.states)

    def __getstate__(self) -> dict[str, Any]:
        return self.dump()

    def shares(self, theta0: Any) -> Array:
        """Read the starting shares: by label, in the order of the states, or for two states the share in the first.

        A stationary equilibrium, or a list of one, gives its own.
        """
        count, only = len(self.states), theta0[0] if isinstance(theta0, list) and len(theta0) == 1 else theta0
        if isinstance(only, Labelled) and np.ndim(theta := getattr(only, "theta", 0)) == 1:
            theta0 = dict(zip(only.states, np.asarray(theta), strict=True))
        if (values := self.labels.read("the starting shares", theta0, SolveError, lambda _: 0, adds=True)) is not None:
            values = [np.ravel(x)[0] if np.shape(x) == (1,) else x for x in values]  # A table of one row.
            shares = np.array([number(f"The starting share of {self.state(k)}", x) for k, x in enumerate(values)])
        elif count == 2 and not hasattr(scalar(theta0), "__len__"):
            shares = np.array([share(theta0), 1 - share(theta0)])
        elif isinstance(theta0, list) and theta0 and isinstance(theta0[0], Labelled):
            raise SolveError(
                f"The start is a list of {len(theta0)} results. Choose one stationary equilibrium of them."
            )
        elif (shares := real_array("theta0", theta0)).shape != (count,):
            raise SolveError(
                f"The game has {count} states, so give {count} starting shares in their order, or a mapping such as "
                f"{{{self.states[0]!r}: 0.9, {self.states[1]!r}: 0.1}}, not {brief(theta0)}."
            )
        if not (is_valid := shares >= -ROUND_OFF).all():
            k = int(is_valid.argmin())
            raise SolveError(f"The starting share of {self.state(k)} is {shares[k]:g}. It must be 0 or more.")
        if not adds_up(shares := shares.clip(0)):
            raise SolveError(f"The starting shares add up to {shares.sum():.9g}, not to 1. Divide them by their sum.")
        return shares / shares.sum() if abs(shares.sum() - 1) > count * np.finfo(float).eps else shares

    def points(self, name: str, given: Any, t: Any) -> tuple[Array, Array]:
        """Read a number or an array for each state, and times. Return them in the shapes (..., d) and (...)."""
        if (parts := self.labels.read(f"`{name}`", given, SolveError, lambda _: 0)) is None:
            given = given.to_numpy() if hasattr(given, "columns") else given
            parts = list(given) if np.iterable(given) and not isinstance(given, str) else []
        if len(parts) != len(self.states):
            raise SolveError(f"`{name}` must have one number or array for each of the {len(self.states)} states.")
        arrays = [*(real_array(name, part) for part in parts), real_array("t", t)]
        try:
            *arrays, times = np.broadcast_arrays(*arrays)
        except ValueError:
            shapes = list(dict.fromkeys(x.shape for x in arrays))
            raise SolveError(f"`{name}` and `t` have the shapes {brief(shapes)}, which do not broadcast.") from None
        if not np.isfinite(arrays).all():
            raise SolveError(f"`{name}` must be finite.")
        return np.stack(arrays, axis=-1), times

    def points_on_the_simplex(self, given: Any, t: Any) -> tuple[Array, Array]:
        """Read `theta` as `points` does, and require true shares."""
        theta, times = self.points("theta", given, t)
        if not ((theta >= -SHARES_ADD_UP).all() and adds_up(theta)):
            raise SolveError(
                "`theta` must be shares that are not negative and add up to 1. `solver.U` takes any others."
            )
        totals = theta.sum(axis=-1, keepdims=True)
        return np.where(np.abs(totals - 1) > SHARES_ADD_UP, theta / totals, theta), times

    def dump(self) -> dict[str, Any]:
        return {"states": self.states, "moves": self.moves, "means": self.means}

    @classmethod
    def restore(cls, data: Mapping[str, Any] | None) -> "Network":
        """Restore a network from JSON, which has turned tuples into lists.

        What was stored without one has the states 1 and 2.
        """

        def tupled(part: Any) -> Any:
            return tuple(map(tupled, part)) if isinstance(part, list | tuple) else part

        return cls() if data is None else cls(*(tupled(data[name]) for name in ("states", "moves", "means")))


TWO_STATES = Network()


class Labelled:
    """This is a result on a network."""

    network: Network

    @property
    def states(self) -> tuple[Label, ...]:
        """These are the labels of the states."""
        return self.network.states

    @property
    def moves(self) -> tuple[tuple[Label, Label], ...]:
        """These are the pairs of states that can happen."""
        return self.network.moves


def network_of(states: Any, moves: Any, means: Iterable[str] = ()) -> tuple[Network, list[Any]]:
    """Read the arguments of a Model, and return the states as they were written too.

    A network that is too large is refused before it is listed.
    """
    written = _states(states)
    bare = Network(tuple(written), ())
    count = len(bare.states)
    if moves is None and count * (count - 1) > MAX_MOVES:
        raise ModelError(
            f"All the moves between {count} states are {count * (count - 1):,}, and the limit is {MAX_MOVES:,}. "
            "List those that can happen in `moves`."
        )
    if moves is None:
        moves = ((i, j) for i in bare.states for j in bare.states if i != j)
    return Network(bare.states, _moves(bare, moves), tuple(means)), list(written.values())


def _some(name: str, given: Any, most: int, example: str) -> list[Any]:
    if isinstance(given, str | bytes | set | frozenset) or not hasattr(given, "__iter__"):
        raise ModelError(f"`{name}` must be {example}, in a fixed order, not {brief(given)}.")
    if len(items := list(islice(given, most + 1))) > most:
        raise ModelError(
            f"The model has more than {most:,} {name}, which is the limit. Merge some, or use a coarser grid."
        )
    return items


def _states(given: Any) -> dict[Label, Any]:
    if isinstance(count := as_label(given), int):
        given = range(1, count + 1)
    labels = []
    for state in _some("states", given, MAX_STATES, 'a count, or a list of labels such as ["S", "I", "R"]'):
        if (label := as_label(state)) is None:
            raise ModelError(
                f"The state {brief(state)} must be a number, a string, a member of an enum, or a tuple of these."
            )
        labels.append((label, as_written(state)))
    if len(labels) < 2:
        raise ModelError(f"A game needs at least two states, and `states` gives {len(labels)}.")
    for name, times in Counter(name_of_state(label) for label, _ in labels).items():
        if times > 1:
            raise ModelError(f"The state {name} is in `states` {times} times. Give each state a label of its own.")
    return dict(labels)


def _moves(network: Network, given: Any) -> tuple[tuple[Label, Label], ...]:
    moves: dict[tuple[Label, Label], None] = {}
    given = given.to_numpy(object) if hasattr(given, "columns") else given  # The rows of a table of edges.
    for move in _some("moves", given, MAX_MOVES, 'a list of pairs such as [("S", "I")]'):
        if isinstance(move, str) or not hasattr(move, "__len__") or len(move) != 2:
            raise ModelError(f"Each of `moves` must be a pair (from, to), and {brief(move)} is not.")
        i, j = (as_label(end) for end in move)
        if i not in network.place or j not in network.place:
            stray = next(end for end in move if as_label(end) not in network.place)
            raise ModelError(f"In the move {tuple(move)!r}, {network.labels.unknown(stray)}")
        assert i is not None and j is not None
        if i == j:
            raise ModelError(f"The move {(i, j)!r} leads from a state to itself. Leave it out: staying needs no move.")
        if (i, j) in moves:
            raise ModelError(f"The move {(i, j)!r} is in `moves` twice. Keep one, and add up its rates.")
        moves[i, j] = None
    if not moves:
        raise ModelError("`moves` is empty. List the pairs of states that can happen, or leave it out for all.")
    return tuple(moves)
