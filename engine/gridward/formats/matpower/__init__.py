"""This package reads MATPOWER case files."""

from gridward.formats.matpower.binary import mat_as_text
from gridward.formats.matpower.case import read_matpower

__all__ = ["mat_as_text", "read_matpower"]
