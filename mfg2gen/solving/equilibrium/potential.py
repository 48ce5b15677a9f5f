"""The potential of a path. F and Ψ_T are integrals of the costs along straight lines, so they need no closed form."""

from itertools import count

import numpy as np
from numpy.polynomial import legendre

from mfg2gen.analysis.structure import reads_only_its_own_share
from mfg2gen.base.arrays import Array
from mfg2gen.programs.program import DRIFT, Cost, Section
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import LANES, Trajectory

PRECISION = 1e-11
ROUTES_AGREE = 1e-7
"""If the integrals along two routes differ by more than this part of the costs, there is no potential."""

SYMMETRIC = 1e-8
"""If the Jacobian of the costs differs from its transpose by more than this part of it, there is no potential."""

_OFF_THE_FACES = 1e-6  # On a face, a formula with a pole is held still in the empty share.
_LAST_DIGITS = 1e-13
_SHORTEST, _PIECES, _MAX_ENTRIES = 4.0**-49, 4, 2**23
_AT_A_TIME = 2**15  # Entries, which stay in the cache.
_FEW_ENTRIES = 256  # A pass over so few costs little more if each is cut twice.
_CHECKED = 8  # Points of the path, and as many others.

# Lobatto's nodes, since a jump could hide near an end from Gauss's. They keep just off a pole there.
_ROOTS = np.concatenate([[-1], legendre.Legendre.basis(LANES - 1).deriv().roots().real, [1]])
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, LANES - 1)).T
_PLACES = ((_ROOTS + 1) / 2).clip(1e-13, 1 - 1e-13)


def _integrals(engine: Engine, part: Cost, t: Array, starts: Array, ends: Array) -> tuple[Array, Array, bool]:
    """Return ∫ f · dθ along each line; the size of each integrand; and whether they all converged."""
    starts, ends = np.broadcast_arrays(starts, ends, t[:, None])[:2]
    ways, (totals, sizes) = ends - starts, np.zeros((2, len(t)))
    line, low, width = np.arange(len(t)), np.zeros(len(t)), 1.0
    points = np.zeros((step := max(1, _AT_A_TIME // (2 * engine.d * LANES)), 2 * engine.d, LANES))
    for attempt in count():
        series, usual = np.empty((len(line), LANES)), np.empty(len(line))
        for some in (slice(k, k + step) for k in range(0, len(line), step)):
            own, y = line[some], points[: len(line[some])]
            np.multiply(ways[own, :, None], (low[some, None] + width * _PLACES)[:, None], out=y[:, engine.d :])
            y[:, engine.d :] += starts[own, :, None]
            costs = engine.evaluate(
                part.sections, np.repeat(t[own, None], LANES, axis=1), y, part.among(engine.game.slots)
            )
            series[some] = (ways[own, None] @ costs)[:, 0] @ _TO_SERIES * width
            usual[some] = 0 if attempt else np.median(np.abs(ways[own, None]) @ np.abs(costs, out=costs), axis=(1, 2))
        sizes = sizes if attempt else usual
        is_rough = np.abs(series[:, -2:]).max(axis=1) > PRECISION**0.6 * width**0.4 * sizes[line]
        is_last = width <= _SHORTEST or is_rough.sum() * _PIECES * points[0].size > _MAX_ENTRIES
        np.add.at(totals, line, np.where(is_rough & ~np.bool_(is_last), 0, series[:, 0]))
        if is_last or not is_rough.any():
            break
        pieces = _PIECES**2 if is_rough.sum() * points[0].size < _FEW_ENTRIES else _PIECES
        width /= pieces
        line, low = np.repeat(line[is_rough], pieces), (low[is_rough, None] + width * np.arange(pieces)).ravel()
    return totals, sizes, not is_rough.any()


def defect(engine: Engine, part: Cost, t: Array, shares: Array, on_the_simplex: bool = True) -> str:
    """Say why a cost is no gradient at the points that a run took; or return an empty string if it is one."""
    if engine.game.analysis.rates_follow_shares:
        return "the cost or the rate of a control depends on θ"
    if (on_the_simplex and engine.d == 2) or reads_only_its_own_share(engine.game.analysis):
        return ""
    with np.errstate(all="ignore"):
        holds = _has_no_curl(engine, part, t, shares, on_the_simplex)
        holds = holds and (not on_the_simplex or _has_no_circulation(engine, part, t, shares))
    return "" if holds else f"its {part.value} cost is no gradient"


def _has_no_curl(engine: Engine, part: Cost, t: Array, shares: Array, on_the_simplex: bool) -> bool:
    """Test u·Jv = v·Ju for two random directions, which a Jacobian J that is not symmetric almost surely fails.

    It is tested at every point, and half way from there to a random point near the centre of the simplex.
    """
    d, random = engine.d, np.random.default_rng(0)
    ways, inside = random.normal(size=(2, d)), random.dirichlet(np.full(d, 4.0))
    ways -= ways.mean(axis=1, keepdims=True) if on_the_simplex else 0
    points = np.vstack([shares + _OFF_THE_FACES * (inside - shares), (shares + inside) / 2])
    directions = np.zeros((2, 2 * d + 1, LANES))
    directions[:, d:-1] = ways[..., None]
    times, y = mesh.in_lanes(np.tile(t, 2)[:, None])[:, 0], mesh.in_lanes(np.hstack([points, points]))
    costs, changes = engine.differentiate(part.sections, times, y, part.among(engine.game.slots), directions)
    curl = ways[0] @ changes[:, 1] - ways[1] @ changes[:, 0]
    slack = np.abs(ways).sum(axis=0) @ (SYMMETRIC * np.abs(changes).sum(axis=1) + _LAST_DIGITS * np.abs(costs))
    return not (np.abs(curl) > slack).any()


def _has_no_circulation(engine: Engine, part: Cost, t: Array, shares: Array) -> bool:
    """Test that the integral around some triangles is 0, which also sees jumps. Half have a corner at a point."""
    random, chosen = np.random.default_rng(0), np.linspace(0, len(t) - 1, _CHECKED).astype(int)
    corners = random.dirichlet(np.ones(engine.d), (3, 2 * _CHECKED))
    corners[0, :_CHECKED], corners[1, :_CHECKED] = shares[chosen], 1 / engine.d
    lines = (x.reshape(-1, engine.d) for x in (corners, np.roll(corners, 1, axis=0)))
    sides, sizes, _ = _integrals(engine, part, np.tile(t[chosen], 6), *lines)
    return bool((np.abs(sides.reshape(3, -1).sum(axis=0)) <= ROUTES_AGREE * sizes.reshape(3, -1).sum(axis=0)).all())


def anchor(engine: Engine, part: Cost) -> Array:
    """Return the shares at which `antiderivative` is normalised."""
    centre, corner = np.full(engine.d, 1 / engine.d), np.eye(1, engine.d, engine.d - 1)[0]
    with np.errstate(all="ignore"):
        return corner if _integrals(engine, part, np.array([engine.game.horizon / 2]), corner, centre)[2] else centre


def antiderivative(engine: Engine, part: Cost, t: Array, shares: Array) -> Array:
    """Return the potential of a cost.

    It is 0 where all are in the last state, or that of a given F. If it is infinite there, the centre serves.
    """
    game, d = engine.game, engine.d
    centre, corner, when = np.full(d, 1 / d), np.eye(1, d, d - 1)[0], t if game.analysis.is_timed else t[:1]

    def given(at: Array) -> Array:
        slot = game.slots.potential if part is Cost.RUNNING else game.slots.potential[:0]
        return engine.at_points(Section.SUMS | Section.POTENTIAL, when, np.tile(at, (len(when), 2)), slot).sum(axis=1)

    if part is Cost.TERMINAL and not game.program.loops(part.sections):
        return np.zeros(len(t))
    to_the_centre, _, is_finite = _integrals(engine, part, when, corner, centre)
    offset = to_the_centre + given(corner) if is_finite else given(centre)
    return np.asarray(offset + _integrals(engine, part, t, centre, shares)[0])


def densities(engine: Engine, path: Trajectory, has_an_end: bool) -> tuple[Array, float | None] | None:
    """Return Σ θᵢ effortᵢ + F at the nodes, and Ψ_T; or None if the game has no potential."""
    game, d, analysis = engine.game, engine.d, engine.game.analysis
    if analysis.rates_follow_shares:
        return _on_the_line(engine, path, has_an_end) if game.model.has_two_states else None
    points = {Cost.RUNNING: (path.times.ravel(), mesh.by_point(path.theta).clip(0))}
    points |= {Cost.TERMINAL: (path.edges[-1:], path.ends[-1:, d:].clip(0))} if has_an_end else {}
    if any(defect(engine, part, *points[part]) for part in points):
        return None
    with np.errstate(all="ignore"):
        F, *final = (antiderivative(engine, part, *points[part]) for part in points)
    efforts = (engine.evaluate(DRIFT, path.times, path.y, game.slots.efforts) * path.theta).sum(axis=1)
    return (efforts + F.reshape(efforts.shape), float(final[0][0]) if final else None) if np.isfinite(F).all() else None


def _on_the_line(engine: Engine, path: Trajectory, has_an_end: bool) -> tuple[Array, float | None] | None:
    """Return the densities of a game of two states whose controls feel θ.

    With two states, a game whose controls feel θ may still have a Hamiltonian H̃. The density is then H̃ − w ζ′.
    """
    from mfg2gen.solving.line.audit import NoPotential
    from mfg2gen.solving.line.view import Line

    line, w, zeta = engine.game.view(Line), path.U[:, 0] - path.U[:, 1], path.theta[:, 0].clip(0, 1)
    try:
        line.confirm_potential(w, zeta, path.times)
    except NoPotential:
        return None
    if line.no_potential:
        return None
    functions, drift = line.on_paths(), engine.evaluate(DRIFT, path.times, path.y, engine.game.code.drift[2:3])[:, 0]
    final = float(functions.terminal(path.ends[-1, 2].clip(0, 1)).Upsilon) if has_an_end else None
    return functions.hamiltonian(w, zeta, path.times) - w * drift, final
