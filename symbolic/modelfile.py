"""Running a model file, and the modules beside it, afresh each time."""

import os
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import CodeType, ModuleType

from mfg2gen.errors import Error, ModelError
from mfg2gen.symbolic.model import Model

_NAME = "__mfg2gen_model__"
_one_at_a_time = threading.RLock()


class _FreshLoader(SourceFileLoader):
    """This skips bytecode, which misses an edit made within a second that keeps the size."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


def _is_same_folder(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one or ".", other)
    except OSError:
        return False


class _Siblings:
    """This finds modules beside the model file. They never hide the standard library, so a model may be `random.py`."""

    def __init__(self, home: Path, own: str) -> None:
        self.home = str(home)
        self.reserved = {*sys.stdlib_module_names, "__main__", "mfg2gen", "sympy", "numpy", own}

    def owns(self, name: str) -> bool:
        top = name.partition(".")[0]
        if top in self.reserved or (spec := PathFinder.find_spec(top, [self.home])) is None:
            return False
        # A bare folder is a namespace package only if nothing installed has its name.
        elsewhere = [entry for entry in sys.path if not _is_same_folder(entry, self.home)]
        return spec.origin is not None or PathFinder.find_spec(top, elsewhere) is None

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path or [self.home]) if self.owns(name) else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FreshLoader(name, spec.loader.path)
        return spec


@contextmanager
def _importing_beside(path: Path) -> Iterator[None]:
    path = path.resolve()  # As Python does for a script that is a link.
    finder = _Siblings(path.parent, path.stem)
    sys.path_importer_cache.pop(finder.home, None)

    def withdraw() -> dict[str, ModuleType]:
        tops = {top for top in {name.partition(".")[0] for name in list(sys.modules)} if finder.owns(top)}
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in tops}

    earlier = withdraw()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        withdraw()
        sys.modules.pop(_NAME, None)
        sys.modules.update(earlier)


def read(path: Path) -> Model:
    """Return the `model` that the file defines."""
    if not path.is_file():
        raise ModelError(f"There is no model file {path}. Check the path, or start one with `mfg2gen new {path}`.")
    full = path.absolute()
    loader = _FreshLoader(_NAME, str(full))
    spec = spec_from_loader(_NAME, loader)
    assert spec is not None
    module = module_from_spec(spec)
    with _one_at_a_time, _importing_beside(full):
        sys.modules[_NAME] = module
        try:
            loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise ModelError(_explain(path, error)) from error
    if not hasattr(module, "model"):
        others = [name for name, value in vars(module).items() if isinstance(value, Model)]
        fix = f"Rename `{others[0]}` to `model`." if others else "Add `model = mfg2gen.Model(...)`."
        raise ModelError(f"{path} defines no `model`. {fix}")
    if not isinstance(module.model, Model):
        raise ModelError(f"In {path}, `model` must be an mfg2gen.Model, not a {type(module.model).__name__}.")
    return module.model


def _explain(path: Path, error: BaseException) -> str:
    if isinstance(error, SyntaxError):
        undecodable = any(word in error.msg for word in ("codec", "null bytes", "encoding", "UTF-8"))
        advice = " Save the file as UTF-8." if undecodable else ""
        return f"{error.filename or path}, line {error.lineno or 1}: syntax error: {error.msg}.{advice}"
    if isinstance(error, ValueError) and "null bytes" in str(error):
        return f"{path} is not Python source text. Save it as UTF-8."
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) == path.absolute()]
    place = f"{path}, line {frames[-1].lineno}" if frames else str(path)
    return f"{place}: {error}" if isinstance(error, Error) else f"{place}: {type(error).__name__}: {error}"
