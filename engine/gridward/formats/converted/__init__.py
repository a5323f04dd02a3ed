"""This package reads and writes other tools' networks through pypowsybl and pandapower."""

from gridward.formats.converted.objects import network_files, save_network
from gridward.formats.converted.pandapower_json import read_pandapower, rewrite_pandapower
from gridward.formats.converted.powsybl import packed, read_powsybl, rewrite_powsybl, ssh_profile

__all__ = [
    "network_files",
    "packed",
    "read_pandapower",
    "read_powsybl",
    "rewrite_pandapower",
    "rewrite_powsybl",
    "save_network",
    "ssh_profile",
]
