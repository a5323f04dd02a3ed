"""This module reads a CSV file of actions.

The file has the columns `action`, `id` and `value` of the `remedies` table.
"""

from pathlib import Path

from gridward.errors import GridwardError
from gridward.formats.csv_rows import number, read_rows
from gridward.formats.problems import InputError
from gridward.network import Network
from gridward.network.action_rows import actions_of
from gridward.network.actions import Action
from gridward.network.ids import Directory


def read_actions(path: Path, network: Network) -> list[list[Action]]:
    """Read a CSV file of actions, and return the list of actions that each row states.

    A file that mixes the remedies of several outages is refused.
    """
    rows, directory, found = read_rows(path, ("action", "id", "value")), Directory(network), []
    if not rows:
        raise InputError.at(str(path), None, "expected at least one action")
    for line, row in rows:
        try:
            if row.get("outage", "") != (first := rows[0][1].get("outage", "")):
                raise GridwardError(
                    f"this row is for the outage {row['outage']!r} and the first for {first!r}: "
                    "keep the rows of one outage"
                )
            value = number(row, "value") if row["value"] else None
            found.append(actions_of(network, directory, row["action"].lower(), row["id"], value))
        except GridwardError as error:
            raise InputError.at(str(path), line, str(error)) from None
    return found
