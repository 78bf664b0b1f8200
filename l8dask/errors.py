"""How l8dask refuses, warns and reports damage."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class L8Error(ValueError):
    """A refusal: one message that names the file (or other subject) and the cause."""

    def __init__(self, subject: object, cause: str) -> None:
        # Both go to the base class so that the error pickles on its way back from a worker.
        super().__init__(str(subject), cause)
        self.subject = str(subject)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.subject}: {self.cause}"


class SceneRefused(L8Error):
    """This scene cannot be made, though others of its interval may be."""


class L8Warning(UserWarning):
    """The work goes on, but the result is not all that was asked for."""


def warn(message: str) -> None:
    warnings.warn(message, L8Warning, stacklevel=3)


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn a failure of the operating system or of a store into a refusal that names the file."""
    try:
        yield
    except OSError as error:
        raise L8Error(path, f"cannot be read: {error.strerror or error}") from error


@dataclass(frozen=True)
class Problem:
    """One piece of damage. `kind` is a stable word for scripts; `frames` is first and last."""

    kind: str
    message: str
    file: str | None = None
    offset: int | None = None
    sensor: str | None = None
    frames: tuple[int, int] | None = None

    def __str__(self) -> str:
        place = [self.file] if self.file else []
        if self.offset is not None:
            place.append(f"byte {self.offset}")
        if self.frames is not None:
            first, last = self.frames
            span = f"frame {first}" if first == last else f"frames {first}-{last}"
            place.append(f"{self.sensor} {span}" if self.sensor else span)
        return f"{', '.join(place)}: {self.message}" if place else self.message
