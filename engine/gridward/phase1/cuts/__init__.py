"""Security cuts: post-contingency limits as sparse linear functions of the base case."""
