"""This package reads PSS/E's files: the network (RAW, RAWX), costs (ROP) and governors (INL)."""

from gridward.formats.psse.inl import read_inl
from gridward.formats.psse.raw import read_raw
from gridward.formats.psse.rop import read_rop

__all__ = ["read_inl", "read_raw", "read_rop"]
