"""This module reads a CSV file of offers.

An offer gives the range of a unit that may move, and its prices for moving up and down.
"""

from pathlib import Path

from gridward.errors import GridwardError
from gridward.formats.csv_rows import number, read_rows
from gridward.formats.problems import InputError
from gridward.network import Network
from gridward.network.ids import Directory
from gridward.rules import Offer

COLUMNS = ("id", "min_mw", "max_mw", "up_price", "down_price")


def read_offers(path: Path, network: Network) -> tuple[Offer, ...]:
    directory, offers, lines = Directory(network), [], dict[int, int]()
    for line, row in read_rows(path, COLUMNS):
        try:
            offer = _parse_offer(network, directory.require(row["id"], "unit")[0].position, row)
            if lines.setdefault(offer.unit, line) != line:
                raise GridwardError(f"{row['id']} has an offer on line {lines[offer.unit]} too")
        except GridwardError as error:
            raise InputError.at(str(path), line, str(error)) from None
        offers.append(offer)
    if not offers:
        raise InputError.at(str(path), None, "expected at least one offer")
    return tuple(offers)


def _parse_offer(network: Network, unit: int, row: dict[str, str]) -> Offer:
    """Convert one CSV row to a unit's offer. A blank end of the range is the unit's own limit."""
    units, mva = network.generators, network.base_mva
    if unit >= len(units) or not units.on[unit]:
        raise GridwardError(f"{row['id']} is not running")
    low = number(row, "min_mw") if row["min_mw"] else float(units.p_min[unit] * mva)
    high = number(row, "max_mw") if row["max_mw"] else float(units.p_max[unit] * mva)
    up, down = number(row, "up_price"), number(row, "down_price")
    if low > high:
        raise GridwardError(f"min_mw is {low:g}, which is above max_mw, {high:g}")
    if up + down < 0:
        raise GridwardError(
            "up_price and down_price sum to less than 0, so cycling would earn money"
        )
    return Offer(unit, low, high, up, down)
