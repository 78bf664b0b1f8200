"""The one way in which an output is kept, refused, replaced or resumed.

Planning only looks. Tasks stage pieces, and the last one looks again, publishes, and tells the client the result.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from pathlib import Path
from typing import Any

import dask
from dask.delayed import Delayed
from dask.tokenize import tokenize

from l8dask.base import lazy
from l8dask.base.fusing import Block, by_block
from l8dask.base.paths import UNFINISHED, is_local
from l8dask.errors import L8Error, StorageError, reading, warn, writing
from l8dask.storage.inputs import paths_read, refuse_replacing
from l8dask.storage.objects import remove
from l8dask.storage.output_kinds import Contents, OutputKind, Written
from l8dask.storage.publishing import Files
from l8dask.storage.staging import LostPieceError, Staging, is_loss
from l8dask.version import __version__

# NFS believes for up to a minute that a name which it once missed is still absent.
_NFS_SECONDS = 90


def fingerprint(*inputs: Any) -> str:
    """Equal only for work that must give the same files, in any process."""
    return tokenize(__version__, *inputs)[:24]


@dataclass(frozen=True)
class Output:
    target: Path
    kind: OutputKind
    fingerprint: str
    overwrite: bool

    @property
    def staging(self) -> Staging:
        return Staging(self.target.parent, self.fingerprint, self.finished)

    def finished(self) -> Path | None:
        """The whole output of this same work, if there is one."""
        for place in self.kind.places(self.target):
            contents = self.kind.contents(place)
            if contents and self._is_own(place, contents) and self.kind.is_whole(place, contents):
                return place
        return None

    def check(self, reads: Iterable[Any] = ()) -> Contents:
        """Refuse, or give what will be replaced. `reads` is as for `paths_read`, and is searched only then."""
        target, kind = self.target, self.kind
        contents = kind.contents(target)
        if not contents:
            _refuse_unwritable(target)
            return contents
        kind.refuse_other_data(target, contents)
        refuse_replacing(kind.replaced(target, contents), paths_read(reads))
        begun = UNFINISHED in contents and not kind.is_whole(target, contents)
        if not (self.overwrite or begun or self._is_own(target, contents)):
            raise L8Error(target, "already exists; remove it, choose another folder or ask to overwrite it")
        return contents

    def plan(self, stage: Callable[[Staging], Delayed], named: bool = True) -> PlannedOutput:
        """`stage` makes the tasks that stage the pieces, the last of which gives `Files`.

        If the output is not `named` yet, that task gives its name with them, and only then is the place checked.
        """
        # In this order, so that what another run publishes between the two questions is not refused.
        refusal = None
        try:
            old = self.check() if named else {}
        except StorageError:
            raise
        except L8Error as error:
            refusal, old = error, {}
        name = f"publish-{tokenize(str(self.target), self.fingerprint, self.overwrite)}"
        if not self.overwrite and (done := self.finished()):
            return PlannedOutput(
                self, lazy.task(f"{name}-kept", self._tidied, replace(self.kind.account(done), kept=True))
            )
        if refusal:
            raise refusal
        staged = stage(self.staging)
        inputs = paths_read([staged]) if old or (not named and self.kind.places(self.target)) else ()
        if old:
            refuse_replacing(self.kind.replaced(self.target, old), inputs)
            if not self.overwrite and UNFINISHED not in old:
                warn(f"{self.target} has a file that is cut or gone, so it is written again")
        return PlannedOutput(self, lazy.call(name, self._publish, staged, inputs))

    def after(self, error: L8Error) -> Written:
        """The same output by another run, which takes the shared pieces away when it ends. Otherwise, raise."""
        with suppress(L8Error):
            if (is_loss(error) or not self.overwrite) and (done := self.finished()):
                return self._tidied(self.kind.account(done))
        raise error

    def _publish(self, staged: Files | tuple[str, Files], inputs: Sequence[str]) -> Written:
        name, files = staged if isinstance(staged, tuple) else (self.target.name, staged)
        output, staging = replace(self, target=self.target.parent / name), self.staging
        try:
            lost = {piece for piece in files.values() if isinstance(piece, str)} - staging.names()
            if lost or not files:
                raise LostPieceError(staging.path(min(lost, default="")))
            old = output.check()
            # This task may run twice, or another run may have been quicker.
            if not self.overwrite and (done := self.finished()):
                return self._tidied(self.kind.account(done))
            refuse_replacing(self.kind.replaced(output.target, old), inputs if old else ())
            self.kind.publish(staging, output.target, files, old)
        except L8Error as error:
            return self.after(error)
        staging.discard()
        return self.kind.account(output.target)

    def _is_own(self, place: Path, contents: Contents) -> bool:
        return self.kind.is_work(place, contents, self.fingerprint)

    def _tidied(self, written: Written) -> Written:
        """Remove what a run left that was stopped just after it had published."""
        with writing(written.path):
            if not is_local(written.path) and (written.path / UNFINISHED).exists():
                remove(written.path / UNFINISHED)
        self.staging.discard()
        return written


@dataclass(frozen=True)
class PlannedOutput:
    output: Output
    # Gives `Written`.
    work: Delayed
    # As for `by_block`. Work that is handed to the caller is left apart, so that it can share tasks with theirs.
    block_of: Callable[[Any], Block | None] | None = None

    def run(self) -> Written:
        try:
            work = self.work if self.block_of is None else by_block(self.work, self.block_of)
            return (lazy.with_priorities(work) if lazy.on_cluster() else work).compute()
        except L8Error as error:
            try:
                return self.output.after(error)
            except L8Error:
                _give_up(self.output.staging, error)
                raise

    def path(self, compute: bool) -> Any:
        """What a public writer returns: the output's path, or something that gives it to `dask.compute`."""
        return self.run().path if compute else lazy.call(f"path-{self.work.key}", attrgetter("path"), self.work)


def run_together(plans: Sequence[PlannedOutput]) -> list[Written]:
    return [plans[0].run()] if len(plans) == 1 else list(dask.compute(*(plan.work for plan in plans)))


def wait_until_visible(written: Path) -> None:
    """Before the client opens what a worker wrote. If it never shows, opening it will say so."""
    deadline = time.monotonic() + _NFS_SECONDS
    while is_local(written) and not written.exists() and time.monotonic() < deadline:
        time.sleep(0.5)


def opened(staging: Staging) -> Delayed:
    """The staging folder as tasks take it. It is made by the first piece, so planning creates nothing."""
    staging.reopen()
    return lazy.constant(f"stage-{tokenize(str(staging.folder))}", staging)


def deliver(work: Delayed, staging: Staging) -> Any:
    """Compute work that publishes its own pieces."""
    try:
        return work.compute()
    except L8Error as error:
        _give_up(staging, error)
        raise


def _give_up(staging: Staging, error: L8Error) -> None:
    """A failure of the store leaves the pieces for the next run. A refusal would only recur, so it leaves none."""
    if not isinstance(error, StorageError) or error.is_full_disk:
        with suppress(L8Error):
            staging.abandon()


def _refuse_unwritable(target: Path) -> None:
    """Before any work is done, where that can be told without writing."""
    if not is_local(target):
        if str(target).startswith(("http://", "https://", "tar://", "zip://")):
            raise L8Error(target, "cannot be written: this kind of URL can only be read")
        return
    with reading(target):
        nearest = next(folder for folder in target.parents if os.path.lexists(folder))
        if not nearest.is_dir():
            raise L8Error(target, f"cannot be written: {nearest} is not a folder")
