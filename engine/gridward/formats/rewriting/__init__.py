"""This package writes a new dispatch into the user's own network file."""

from gridward.formats.rewriting.equipment import rewrite_equipment
from gridward.formats.rewriting.settings import rewrite

__all__ = ["rewrite", "rewrite_equipment"]
