"""The job that writes an interval, or each interval of a pass, as L0Ra or as Zarr."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass
from time import perf_counter

import numpy as np
import xarray as xr

from l8dask.base.paths import PathLike, as_path
from l8dask.errors import L8Error
from l8dask.ingest.conversions import load_conversions
from l8dask.ingest.raw import raw_nodes
from l8dask.ingest.zarr_writing import plan_zarr
from l8dask.interval.nodes import INTERVAL, notes_in, with_data
from l8dask.jobs.passes import add_to, for_each_interval
from l8dask.jobs.report import Report, Watch
from l8dask.kinds.kind import OpenOptions
from l8dask.kinds.mission import tree_from
from l8dask.l0r.writing import plan_l0ra
from l8dask.landsat import clock
from l8dask.mission.delivery import Delivery
from l8dask.opening import identify, kind_of, open_interval

FORMATS = ("hdf5", "zarr", "zarr3")


def ingest(
    source: PathLike,
    folder: PathLike,
    *,
    form: str = "hdf5",
    calibration: PathLike | None = None,
    conversions: PathLike | None = None,
    keep_duplicates: bool = False,
    strict: bool = False,
    overwrite: bool = False,
    watch: Watch = nullcontext,
) -> Report:
    """Write an interval into `folder` as L0Ra or as Zarr; or all those of a recording or of a pass's folder."""
    job = Ingest(folder, form, calibration, conversions, keep_duplicates, strict, overwrite, watch)
    kind, where = identify(source)
    if kind.is_raw:
        return for_each_interval(where, lambda delivery, _, report: add_to(report, job.of_delivery(delivery)), watch)
    began = perf_counter()
    tree = open_interval(where, conversions=load_conversions(conversions))
    if form == "hdf5":
        kind_of(tree).refuse_l0ra(source)
    return job.of_tree(tree, began)


@dataclass(frozen=True)
class Ingest:
    """The options of `ingest`, and its work on one interval."""

    folder: PathLike
    form: str = "hdf5"
    calibration: PathLike | None = None
    conversions: PathLike | None = None
    keep_duplicates: bool = False
    strict: bool = False
    overwrite: bool = False
    watch: Watch = nullcontext

    def __post_init__(self) -> None:
        if self.form not in FORMATS:
            raise L8Error("format", f"must be {' or '.join(FORMATS)}, not {self.form!r}")

    def of_delivery(self, delivery: Delivery) -> Report:
        began = perf_counter()
        return self.of_tree(self.opened(delivery), began)

    def of_tree(self, tree: xr.DataTree, began: float) -> Report:
        name, rules = tree.attrs["interval_id"], {"overwrite": self.overwrite, "strict": self.strict}
        with self.watch(f"Ingesting {name}"):
            if self.form == "hdf5":
                written = plan_l0ra(tree, self.folder, **rules).run()
            else:
                store = as_path(self.folder) / f"{as_path(name).name}.zarr"
                written = plan_zarr(tree, store, **rules, zarr_format=3 if self.form == "zarr3" else 2).run()
        notes = [note for note in notes_in(tree.attrs) if note not in written.notes]
        return Report(notes=notes, seconds={"ingest": perf_counter() - began}).add(written)

    def opened(self, delivery: Delivery) -> xr.DataTree:
        if self.calibration is None:
            return tree_from(delivery, OpenOptions(self.keep_duplicates, load_conversions(self.conversions)))
        from l8dask.calibration.load import find_cpf

        # Which CPF applies is known only from the interval's own date.
        date = raw_nodes(delivery, load_conversions(self.conversions))[INTERVAL]["DATE_ACQUIRED"]
        cpf = find_cpf(self.calibration, clock.from_ordinal_text(str(date.values)))
        tree = tree_from(delivery, OpenOptions(self.keep_duplicates, load_conversions(self.conversions, cpf.groups)))
        tree[INTERVAL] = with_data(tree[INTERVAL].to_dataset(), {"CPF_NAME": np.array(cpf.path.name)})
        return tree
