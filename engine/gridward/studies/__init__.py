"""Studies that build on an assessment: a changed case, and headroom."""
