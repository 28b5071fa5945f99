"""The same jobs on dask.distributed, over a file system that every machine mounts.

Only paths, recipes and measurements cross the network; pixels go through the file system.
"""
