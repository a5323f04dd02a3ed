"""This package is a primal-dual interior-point solver for programs on a network.

docs/interior-point.md describes the method.
"""
