"""A primal-dual interior-point solver for programs on a network. See docs/interior-point.md."""
