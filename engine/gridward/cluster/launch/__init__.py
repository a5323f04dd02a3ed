"""This package starts a cluster locally, over SSH or through Slurm, or attaches to a cluster."""
