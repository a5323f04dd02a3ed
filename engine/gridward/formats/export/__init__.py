"""This package exports a case as PSS/E files, for the many tools that read only those."""

from gridward.formats.export.companions import inl_text, rop_text
from gridward.formats.export.con import con_text, own_con_text
from gridward.formats.export.raw import raw_text

__all__ = ["con_text", "inl_text", "own_con_text", "raw_text", "rop_text"]
