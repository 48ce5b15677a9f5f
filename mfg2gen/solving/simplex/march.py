"""A run on the simplex: its memory, and its records for the compiled time loop."""

import ctypes

import numpy as np

from mfg2gen.analysis.boundary import TINY
from mfg2gen.base import resources
from mfg2gen.base.arrays import Array, aligned
from mfg2gen.errors import SolveError
from mfg2gen.kernels import declarations
from mfg2gen.kernels.declarations import Depth, Lattice, Row, Run, Scheme, Size, Table
from mfg2gen.programs.program import DRIFT, Section
from mfg2gen.records import lattice
from mfg2gen.records.labels import name_of_state
from mfg2gen.records.settings import Settings
from mfg2gen.solving.line.audit import NoPotential
from mfg2gen.solving.simplex import layout
from mfg2gen.solving.simplex.view import Simplex, inset
from mfg2gen.solving.stepping import step_control
from mfg2gen.solving.stepping.stepper import Stepper

TOLERANCE_PER_NODE = 1e-9
"""A small grid is cheap, and gets more digits in time than a large one needs, for as long as it stays cheap."""

ERROR_AT_A_JUMP = 2e-4
"""This is relative to the range of the values.

A step across a jump in the rates errs by about dt × rate / n², and where a node keeps switching to and fro, those
errors do not add up. So a run that has become expensive takes no step shorter than this.
"""

_RELAXING, _MOST_RELAXINGS = 3, 20  # Of that tolerance, at each pause.
_REGISTERS = Row.ERROR // 2 + 1
_CACHE = 2**15  # Doubles that a block of stages may work on: a quarter of a core's own cache.
_LEAST_SLAB = 2**12  # Doubles, over all the arrays of a stage.

# In the emitter's rough operations at a node.
_WORK_PER_CALL, _WORK_FOR_A_THREAD = 8e9, 5e5
_WORK_OF_ITERATING = (2000, 30_000)  # For each link: by Newton's method, and where rates jump, by bisection.
_WORK_OF_INTEGRATING = 200  # For each state.


def doubles_needed(d: int, n: int, fields: int, snapshots: int) -> float:
    """Return the memory of a run, with the tables of the rows, the rings, and the copies that a snapshot makes."""
    nodes, rows = lattice.size(d, n), lattice.size(d - 1, n)
    padded = nodes + Size.LANES * rows
    return padded * (fields * (_REGISTERS + 1) + 2 * d + 2) + nodes * (fields * snapshots + 4 * d) + rows * 6 * d**2


class SimplexMarch(Stepper):
    def __init__(self, simplex: Simplex, settings: Settings) -> None:
        game, d, n, is_players = simplex.game, simplex.d, settings.n, settings.formulation.name == "players"
        nodes, links, iterates = lattice.size(d, n), len(game.network.links), game.program.iterates
        super().__init__(settings, game.horizon, nodes)
        unit, numbers = game.model.simplex_unit
        self.simplex, (self.kernels,), self.unit = simplex, game.model.kernels(unit), 1 if is_players else 1 / n
        coefficients, scalars, is_timed, is_fused, *works = self.kernels.SIZES
        fields, ring_rows = d if is_players else 1, (links + d) * (is_players or iterates) + links * iterates
        arrays = 2 * fields + 1 + coefficients + ring_rows * (not is_fused)
        self.layout = cells = layout.layout(d, n, _LEAST_SLAB // (2 * fields + 1))
        work = works[not is_players] + (links * _WORK_OF_ITERATING[simplex.rates_jump] if iterates else 0)
        work = cells.stride * (work + _WORK_OF_INTEGRATING * d * bool(is_timed and not is_players))
        threads = int(min(settings.threads or resources.spare_cores(), max(1, work // _WORK_FOR_A_THREAD)))
        threads = max(1, min(threads, (len(cells.slab_rows) - 1) // 4))
        depth = int(np.clip(3 * _CACHE // (arrays * cells.width) - 2, 1, Depth.MAX_DEPTH))
        depth = (
            min(depth, max(1, Size.STAGES // threads)) if step_control.is_staged(settings) and threads > 1 else depth
        )
        self.budget = max(1, int(_WORK_PER_CALL / work / step_control.stages(settings)))
        self.control = step_control.control_for(settings, game.horizon, game.analysis.is_timed, self.budget)
        self._tolerances = TOLERANCE_PER_NODE * nodes, self.control.tolerance

        memory, counts = aligned(_REGISTERS, fields, cells.stride), np.arange(-Size.LANES, n + 1.0 + 3 * Size.LANES)
        self.state, self.controls = memory[0], np.zeros(links)
        around, weights = lattice.cells(simplex.anchors, n)
        self._arrays = {
            "rows": cells.rows,
            "slab_rows": cells.slab_rows,
            "counts": counts[Size.LANES :],
            "shares": simplex.seen(counts / n, n)[Size.LANES :],
            "falling_shares": simplex.seen((n - counts) / n, n)[Size.LANES + n :],
            "p": game.parameters.block(max(simplex.anchors[0, 0], simplex.faces.in_integrals or TINY), *numbers),
            "anchors": cells.places[around],
            "anchor_weights": weights,
            "coefficients": aligned(coefficients + 1, cells.stride),
            "rings": aligned(threads * depth * ring_rows + 1, cells.width),
            "controls": self.controls,
            "F": aligned(cells.stride),
            "tabled": np.zeros(scalars),
            "first_slots": simplex.engine().slots,
        }
        self._engines = [simplex.engine() for _ in range(threads * iterates)]
        self._records = (declarations.Engine * threads)(*(engine.record for engine in self._engines))
        self.record = Lattice(
            run=Run(
                scheme=Scheme.PLAYERS if is_players else Scheme.POTENTIAL,
                staged=step_control.is_staged(settings),
                nodes=nodes,
                stride=cells.stride,
                threads=threads,
                horizon=game.horizon,
                table=Table(memory.ctypes.data),
            ),
            n=n,
            fields=fields,
            slabs=len(cells.slab_rows) - 1,
            discount=game.analysis.discount,
            inset=inset(simplex.faces.in_integrals, n),
            depth=depth,
            ring_rows=ring_rows,
            width=cells.width,
            engines=ctypes.addressof(self._records),
            slot_count=game.code.size,
            chooser=game.code.kernels.CHOOSER,
            checks_routes=not is_players and not simplex.claim.is_proved and simplex.faces.in_integrals is not None,
            **{name: array.ctypes.data for name, array in self._arrays.items()},
        )
        self.run, self.counts = self.record.run, lattice.counts(d, n)
        self.kernels.prepare(self.record)
        if is_players:
            self.state[:, cells.places] = simplex.engine().terminal(simplex.seen(self.counts / n, n)).T

    def values(self, out: Array | None = None) -> Array:
        """Return the fields, in the shape (nodes, fields)."""
        return np.multiply(self.state.take(self.layout.places, axis=1).T, self.unit, out=out)

    def describe(self) -> str:
        return self.simplex.game.describe()

    def march(self, end: float) -> int:
        finest, usual = self._tolerances
        spent = max(self.pauses, self.control.taken // self.budget)  # Between many snapshots, it never pauses.
        self.control.tolerance = min(usual, finest * _RELAXING ** min(spent, _MOST_RELAXINGS))
        if spent and self.simplex.rates_jump and self.control.rate * self.run.horizon > 1:
            self.control.shortest = min(1, ERROR_AT_A_JUMP * self.settings.n**2) / self.control.rate
            self.control.accurate = max(self.control.accurate, self.control.shortest)
        status = self.kernels.march(self.record, self.control, self.simplex.calendar.spans, end, self.budget)
        if self.record.is_refuted:
            raise NoPotential("the integrals of its costs along two routes on the grid differ")
        return status

    def not_finite(self, t: float) -> SolveError:
        """Return an error that names the first formula that fails."""
        game, n, values = self.simplex.game, self.settings.n, self.values()
        network, shares = game.network, self.simplex.seen(self.counts / n, n)
        is_broken = ~np.isfinite(values).all(axis=1)
        U = np.where(np.isfinite(values), values, 0) if values.shape[1] > 1 else np.zeros(shares.shape)
        what, fix, node = "the solution is not finite", "that the cost has a minimum", int(np.argmax(is_broken))
        slots = game.slots
        parts = {"terminal cost": slots.terminal} if t == game.horizon else {}
        for words, wanted in (
            parts | {"cost": slots.couplings, "optimal control": slots.controls, "rate": slots.rates}
        ).items():
            points = np.full(len(U), t), np.hstack([U, shares])
            found = self.simplex.engine().at_points(DRIFT | Section.TERMINAL, *points, wanted)
            is_wrong = ~np.isfinite(found) | ((found < 0) & (wanted is slots.rates))
            if is_wrong.any():
                node, k = np.argwhere(is_wrong)[0]
                what = (
                    f"the {words} of {network.state(k) if 'cost' in words else network.move(k)} is {found[node, k]:g}"
                )
                fix = "that no rate is negative" if wanted is slots.rates else fix
                break
        place = ", ".join(
            f"{name_of_state(i)}: {k / n:.4g}" for i, k in zip(network.states, self.counts[node], strict=True)
        )
        return SolveError(
            f"With {game.describe()}: {what} at theta = {{{place}}}, t = {t:.6g} (`{self.settings.formulation.name}`). "
            f"Check that the costs and rates are defined there, and {fix}."
        )
