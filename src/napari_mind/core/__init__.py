"""What every subject uses: arrays and axes, the stack, settings, notices and Dask."""
