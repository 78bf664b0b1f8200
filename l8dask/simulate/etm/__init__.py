"""A simulated Landsat 7 subinterval, in the files of DFCB-02."""

from l8dask.simulate.etm.subinterval import simulate_subinterval

__all__ = ["simulate_subinterval"]
