"""This package holds the studies that build on an assessment: a changed case, and headroom."""
