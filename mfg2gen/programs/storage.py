"""A program as JSON data. Only the generator that wrote it reads it back, so it needs no version of its own."""

import base64
import zlib
from enum import Enum
from typing import Any

import numpy as np

from mfg2gen.formulas import graph
from mfg2gen.programs.program import Problems, Program, Section, Slots, Tie
from mfg2gen.programs.steps import Clear, Descent, Loop, Purpose, Root
from mfg2gen.records.network import Network

_RECORDS = (Program, Slots, Problems, Loop, Clear, Root, Descent)
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (*_RECORDS, Section, Tie, Purpose)}


def dump(part: Any) -> Any:
    """Turn a program, or a part of one, into lists and dictionaries. Each dictionary names its kind."""
    if isinstance(part, np.ndarray):
        dtype = "<f8" if part.dtype.kind == "f" else "<i4"
        packed = base64.b64encode(zlib.compress(part.astype(dtype).tobytes(), 1)).decode()
        return {"kind": "array", "dtype": dtype, "shape": part.shape, "bytes": packed}
    if isinstance(part, _RECORDS):
        return {"kind": type(part).__name__, "fields": list(map(dump, part))}
    if isinstance(part, Enum):
        return {"kind": type(part).__name__, "fields": [part.value]}
    if isinstance(part, Network):
        return {"kind": "network", **part.dump()}
    if isinstance(part, tuple):
        return {"kind": "formulas", **graph.dump({str(k): formula for k, formula in enumerate(part)})}
    if isinstance(part, dict):
        return {"kind": "mapping", "fields": [dump(list(pair)) for pair in part.items()]}
    return list(map(dump, part)) if isinstance(part, list) else part


def restore(data: Any) -> Any:
    """Undo `dump`."""
    if not isinstance(data, dict):
        return list(map(restore, data)) if isinstance(data, list) else data
    match data["kind"]:
        case "array":
            flat = np.frombuffer(zlib.decompress(base64.b64decode(data["bytes"])), data["dtype"])
            return flat.astype(float if flat.dtype.kind == "f" else np.intp).reshape(data["shape"])
        case "network":
            return Network.restore(data)
        case "formulas":
            return tuple(graph.restore(data).values())
        case "mapping":
            return dict(restore(data["fields"]))
        case kind:
            return _KINDS[kind](*restore(data["fields"]))
