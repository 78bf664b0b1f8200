from l8dask.cli import main

main()
