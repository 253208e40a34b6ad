"""The machine that work runs on: devices, workers, a cluster, progress and limits."""
