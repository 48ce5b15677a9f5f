"""The sources of model files in the user's cache, by the hash of what each file stated."""

import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from mfg2gen.base.files import replacing
from mfg2gen.compiling.cache import SOURCES, folder
from mfg2gen.errors import Error
from mfg2gen.kernels.inventory import HOME, generator_fingerprint
from mfg2gen.records.source import Source, fingerprint, from_json


@cache
def _tracer() -> str:
    """Return a hash of all the code between a model's arguments and its source."""
    readers = sorted(path for name in ("base", "records") for path in (HOME.parent / name).glob("*.py"))
    return fingerprint(generator_fingerprint(), *(path.read_bytes() for path in readers))


def _place(key: str) -> Path:
    return folder() / SOURCES.replace("*", f"{key}.{_tracer()}")


def find(key: str) -> tuple[Source, list[str]] | None:
    """Return a source with the warnings of its build; or None if it is missing or damaged."""
    with suppress(OSError, ValueError, Error):
        header, _, record = _place(key).read_text(encoding="ascii").partition("\n")
        digest, warnings = json.loads(header)
        if digest == fingerprint(record) and isinstance(source := from_json(record, generator_fingerprint()), Source):
            return source, warnings
    return None


def keep(key: str, source: Source, warnings: list[str]) -> None:
    """Store a source. If that fails, the model is only traced again next time."""
    record = source.to_json()
    with suppress(OSError, Error):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(_place(key)) as scratch:
            scratch.write_text(f"{json.dumps([fingerprint(record), warnings])}\n{record}", encoding="ascii")
