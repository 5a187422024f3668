"""Hydra jobs and sweeps: their data sets, limits, records and tracking."""
