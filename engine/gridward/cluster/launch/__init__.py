"""Starts or finds a scheduler and its workers: here, over SSH, through Slurm, or by attaching."""
