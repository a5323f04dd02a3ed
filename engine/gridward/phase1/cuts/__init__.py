"""Security cuts state post-contingency limits as sparse linear functions of the base case."""
