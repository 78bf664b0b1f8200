"""HDF4 and HDF-EOS2 files, which know nothing of Landsat."""
