"""How far a run has come: its stage, its workers and its convergence."""
