"""The names under which the workers hold what all their items have in common."""

CASE = "case"  # phase II finds it there too, with the topology that a worker has analysed
OPTIONS = "phase1.options"
BASE = "phase1.base"
START = "phase1.start"
