"""Other tools' networks, converted to RAW so that one reader and one write-back serve them."""

from gridward.formats.converted.objects import is_network, network_files, save_network
from gridward.formats.converted.powsybl import convert_files
from gridward.formats.converted.writer import Converted

__all__ = ["Converted", "convert_files", "is_network", "network_files", "save_network"]
