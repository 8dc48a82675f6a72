"""Compiling, batching, devices and Dask. It knows no statistics. Private."""
