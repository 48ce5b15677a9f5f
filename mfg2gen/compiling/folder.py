"""Generated folders: importable packages that hold the Cython source, the extension and the model."""

import keyword
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mfg2gen.base.files import replacing
from mfg2gen.compiling import binary
from mfg2gen.errors import BuildError
from mfg2gen.records.source import MARK, Source

RECORD = "mfg2gen.json"
_VERSIONED = re.compile(r"kernels_[0-9a-f]{16}\.(pyx|[0-9a-f]{12}\.[0-9a-f]{12}\.(so|pyd))")
_INIT = f'''# {MARK}
"""A built model. Its `solver` is ready to use."""

from pathlib import Path

import mfg2gen

solver = mfg2gen.load(Path(__file__).parent)
'''


def package_name(name: str) -> str:
    """Return `name` as a Python identifier: "my model-2" becomes my_model_2."""
    plain = re.sub(r"\W+", "_", name).strip("_") or "model"
    return plain if plain.isidentifier() and not keyword.iskeyword(plain) else f"model_{plain}"


def read(folder: Path) -> str:
    """Return the text of its record."""
    try:
        return (folder / RECORD).read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise BuildError(
            f"{folder} is not a generated folder: its {RECORD} cannot be read ({error.strerror}). "
            "`mfg2gen build model.py` makes one, and mfg2gen.build() takes a model file."
        ) from None


def publish(folder: Path, source: Source, extensions: Sequence[Path]) -> None:
    """Write the folder. The record is renamed into place last, and until then the earlier build still loads."""
    from filelock import FileLock

    kernels = {name: text for unit in source.units for name, text in binary.files_for(unit).items()}
    texts = {"__init__.py": _INIT, **kernels, RECORD: source.to_json()}
    modules = tuple(map(binary.module_name, source.units))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in texts:
            if (folder / name).exists() and not _is_generated(folder / name):
                raise BuildError(f"{folder / name} was not written by mfg2gen. Move it, or build to another folder.")
        with FileLock(folder / ".lock"):
            for unit, extension in zip(source.units, extensions, strict=True):
                binary.store(folder, unit, extension.read_bytes())
            for name, text in texts.items():
                with replacing(folder / name, BuildError) as scratch:
                    scratch.write_text(text, encoding="utf-8")
            for path in [*folder.iterdir(), *folder.glob("*/*.pxi")]:
                is_another_build = _VERSIONED.fullmatch(path.name) and not path.name.startswith(modules)
                is_left_over = path.suffix == ".pxi" and path.relative_to(folder).as_posix() not in texts
                if is_another_build or (is_left_over and path.is_file() and MARK.encode() in _start(path)):
                    with suppress(OSError):  # Windows keeps a loaded extension.
                        path.unlink()
    except OSError as error:
        raise BuildError(f"Cannot write {folder}: {error.strerror}. Build to another folder.") from error


def _start(path: Path) -> bytes:
    return path.read_bytes()[:200]


def _is_generated(path: Path) -> bool:
    start = _start(path)
    return MARK.encode() in start or b'"mfg2gen_format"' in start or not start
