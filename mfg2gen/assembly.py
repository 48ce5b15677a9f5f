"""From the source of a model to its family of games, with whatever kernels those need."""

from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType
from typing import TYPE_CHECKING

from mfg2gen.compiling import binary
from mfg2gen.kernels.inventory import generator_fingerprint
from mfg2gen.records.source import Source, Unit, from_json
from mfg2gen.results.arguments import Parameters
from mfg2gen.solving.games.family import Family
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.model import CompiledModel, Maker

if TYPE_CHECKING:
    from mfg2gen.programs.program import Program


def source_in(record: str) -> Source:
    """Return the source in a record. One from another version of the generator is derived afresh from its model."""
    source = from_json(record, generator_fingerprint())
    if isinstance(source, Source):
        return source
    from mfg2gen.emit.source import emit
    from mfg2gen.symbolic import storage
    from mfg2gen.symbolic.derivation import driver

    return emit(driver.derive(storage.restore(source)))


def compiled(units: Sequence[Unit]) -> list[ModuleType]:
    """Compile the kernels for this machine, unless the cache has them."""
    from mfg2gen.compiling import cache

    return list(map(binary.load, cache.obtain_all(units)))


def _loops(program: "Program") -> str:
    from mfg2gen.emit.loops import emit_loops

    return emit_loops(program)


def _simplex(program: "Program") -> tuple[str, list[float]]:
    from mfg2gen.emit.simplex import emit_simplex

    return emit_simplex(program)


MAKER = Maker(_loops, _simplex, compiled)


def family_of(source: Source) -> Family:
    return Family(CompiledModel(source, compiled(source.units), MAKER))


@lru_cache(8)
def _family_in(record: str) -> Family:
    return family_of(source_in(record))


def game_elsewhere(record: str, horizon: float | None, parameters: Parameters) -> Game:
    """Return a game in another process.

    Only a worker that calls this compiles. A pickled solver would also be built by a scheduler that passes it on.
    """
    return _family_in(record)(horizon, parameters)
