"""Plan the missing work, run it on Dask, commit it."""
