"""A CSV file of offers: the range of each unit that may move, and its prices up and down."""

import csv
import io
import math
from pathlib import Path

from gridward.errors import GridwardError
from gridward.formats.problems import InputError
from gridward.network import Network
from gridward.network.ids import Directory
from gridward.rules import Offer

COLUMNS = ("id", "min_mw", "max_mw", "up_price", "down_price")


def read_rows(path: Path, columns: tuple[str, ...]) -> list[tuple[int, dict[str, str]]]:
    """Return the line and the cells of each row of a CSV file that has at least these columns."""
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise InputError.at(str(path), None, f"cannot be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError.at(str(path), None, "expected text in UTF-8") from error
    reader = csv.reader(io.StringIO(text, newline=""))
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError.at(str(path), reader.line_num, f"expected CSV: {error}") from error
    (first, heading), *rows = [each for each in lines if any(each[1])] or [(1, [])]
    heading = [name.lower() for name in heading]
    if missing := [name for name in columns if name not in heading]:
        message = f"expected the columns {', '.join(columns)}; found no {', '.join(missing)}"
        raise InputError.at(str(path), first, message)
    for line, row in rows:
        if len(row) != len(heading):
            raise InputError.at(str(path), line, f"expected {len(heading)} cells, found {len(row)}")
    return [(line, dict(zip(heading, row, strict=True))) for line, row in rows]


def read_offers(path: Path, network: Network) -> tuple[Offer, ...]:
    directory, offers, lines = Directory(network), [], dict[int, int]()
    for line, row in read_rows(path, COLUMNS):
        try:
            offer = _offer(network, directory.require(row["id"], "unit")[0].position, row)
            if lines.setdefault(offer.unit, line) != line:
                raise GridwardError(f"{row['id']} has an offer on line {lines[offer.unit]} too")
        except GridwardError as error:
            raise InputError.at(str(path), line, str(error)) from None
        offers.append(offer)
    if not offers:
        raise InputError.at(str(path), None, "expected at least one offer")
    return tuple(offers)


def _offer(network: Network, unit: int, row: dict[str, str]) -> Offer:
    """A blank end of the range is the unit's own limit."""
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


def number(row: dict[str, str], column: str) -> float:
    try:
        if math.isfinite(value := float(row[column])):
            return value
    except ValueError:
        pass
    raise GridwardError(f"{column}: expected a number, found {row[column]!r}")
