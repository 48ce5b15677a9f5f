"""Models that a file has stated before, which need not be traced again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

from mfg2gen.records.source import Source
from mfg2gen.symbolic import storage
from mfg2gen.symbolic.identity import identity
from mfg2gen.symbolic.model import TRACER, Model


class Built(NamedTuple):
    """This is all that a build makes of a model, before it compiles anything."""

    source: Source
    warnings: list[str]


class Recalled(Model):
    """This is a model that has been built before. Its formulas are restored only if the file asks for them."""

    built: Built

    @cached_property
    def _restored(self) -> Model:
        return storage.restore(self.built.source.model)

    def __getattribute__(self, name: str) -> Any:
        is_a_field = name in Model.__dataclass_fields__
        return getattr(self._restored, name) if is_a_field else super().__getattribute__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.restore, (self.built.source.model,)


@contextmanager
def recalling(find: Callable[[str], Built | None]) -> Iterator[dict[Model, str]]:
    """Make each Model that is stated meanwhile look itself up by its hash. Give the hashes of those that were traced.

    One whose functions change what they read, as by counting their calls, gets none.
    """
    keys: dict[Model, str] = {}

    def recall_or_trace(model: Model, arguments: object, trace: Callable[[], None]) -> None:
        key = identity(arguments) if type(model) is Model else None
        if key and (built := find(key)):
            vars(model)["built"] = built
            object.__setattr__(model, "__class__", Recalled)
            return
        trace()
        if key and identity(arguments) == key:
            keys[model] = key

    token = TRACER.set(recall_or_trace)
    try:
        yield keys
    finally:
        TRACER.reset(token)
