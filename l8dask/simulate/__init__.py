"""The instrument run forwards."""

from l8dask.simulate.mission import simulate
from l8dask.simulate.options import Options
from l8dask.simulate.planning import Simulation

__all__ = ["Options", "Simulation", "simulate"]
