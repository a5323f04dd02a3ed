"""This package reads and writes the competition's solution files.

`solution1.txt` holds the base case, and `solution2.txt` holds the contingencies.
"""

from gridward.formats.solution.reading import read_solution1, read_solution2, read_solution2_entry
from gridward.formats.solution.writing import Solution2Layout, write_solution1

__all__ = [
    "Solution2Layout",
    "read_solution1",
    "read_solution2",
    "read_solution2_entry",
    "write_solution1",
]
