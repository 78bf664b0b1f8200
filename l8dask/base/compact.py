"""Long tables made small for their way to a worker. A row of one is much like the row before."""

from __future__ import annotations

import io
import pickle
from dataclasses import fields
from typing import Any, ClassVar

import cloudpickle
import numpy as np
from isal import isal_zlib

_LEAST_ROWS = 64


class Compact:
    """A dataclass whose `TABLES` are compressed when it is pickled. They must hold no path of an input."""

    TABLES: ClassVar[tuple[str, ...]]

    def __reduce__(self) -> tuple[Any, ...]:
        members = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        _ByColumns(tables := io.BytesIO()).dump({name: members.pop(name) for name in self.TABLES})
        return _expanded, (type(self), members, isal_zlib.compress(tables.getbuffer(), 1))


class _ByColumns(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        is_table = type(thing) is np.ndarray and not thing.dtype.hasobject and thing.nbytes and thing.ndim
        if not is_table or len(thing) < _LEAST_ROWS:
            return super().reducer_override(thing)
        rows = np.frombuffer(thing.tobytes(), np.uint8).reshape(len(thing), -1)
        return _array, (np.diff(rows, axis=0, prepend=np.uint8(0)).T.tobytes(), thing.dtype, thing.shape)


def _expanded(kind: type, members: dict[str, Any], tables: bytes) -> Any:
    return kind(**members, **pickle.loads(isal_zlib.decompress(tables)))


def _array(steps: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    columns = np.frombuffer(steps, np.uint8).reshape(-1, shape[0]).cumsum(axis=1, dtype=np.uint8)
    return np.ndarray(shape, dtype, columns.T.copy())
