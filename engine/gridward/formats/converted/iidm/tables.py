"""This module reads the tables of a pypowsybl network, which are in kV, ohms and siemens."""

import csv
import re
from collections import defaultdict
from functools import cache
from typing import Any
from xml.etree import ElementTree

import pypowsybl

BASE_MVA = 100.0
SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
Row = dict[str, Any]

_SELECTED = "selectedOperationalLimitsGroupIds"
_SEVERAL_SELECTED = re.compile(_SELECTED.encode() + rb'\d?="[^",]*,')


class Tables:
    def __init__(self, network: Any, xml: bytes | None) -> None:
        self.network, self.xml = network, xml
        self.rows = cache(self._fetch_rows)

    def _fetch_rows(self, table: str, **options: Any) -> list[Row]:
        """Fetch a pypowsybl table with all its columns, as one dict for each row."""
        return _records(getattr(self.network, f"get_{table}")(all_attributes=True, **options))

    def by_id(self, table: str) -> dict[str, Row]:
        """Return the rows of a pypowsybl table by their ids."""
        return {row["id"]: row for row in self.rows(table)}

    def extension(self, name: str) -> dict[str, Row]:
        """Return a PowSyBl extension's rows by id, or none if this build lacks the extension."""
        try:
            frame = self.network.get_extensions(name)
        except pypowsybl.PyPowsyblError:  # this build of PowSyBl does not have it
            return {}
        return dict(zip(frame.index, _records(frame), strict=True))

    def selected_limits(self) -> dict[tuple[str, str], list[Row]]:
        """Return the limits in force, by element and side.

        A side can have several selected groups, of which pypowsybl shows only the last.
        """
        rows, xml = self.rows("loading_limits"), self.xml
        if xml is None or (_SELECTED.encode() in xml and _SEVERAL_SELECTED.search(xml)):
            every = self.rows("loading_limits", show_inactive_sets=True)
            if len(every) > len(rows):
                chosen = _selected_groups(xml or self.network.save_to_string("XIIDM").encode())
                keys = ((row["element_id"], row["side"], row["group_name"]) for row in every)
                rows = [
                    r for r, key in zip(every, keys, strict=True) if r["selected"] or key in chosen
                ]
        found = defaultdict(list)
        for row in rows:
            found[row["element_id"], row["side"]].append(row)
        return found


def own_name(row: Row) -> str:
    """Return a pypowsybl element's name, or its id if it has no name."""
    return str(row["name"] or row["id"])


def _records(frame: Any) -> list[Row]:
    """Convert a data frame to one dict for each row, with the index among the columns."""
    names, index = [*frame.index.names, *frame.columns], frame.index
    columns = [index.get_level_values(level).tolist() for level in range(index.nlevels)]
    columns += (column.tolist() for _, column in frame.items())
    return [dict(zip(names, values, strict=False)) for values in zip(*columns, strict=True)]


def _selected_groups(xml: bytes) -> set[tuple[str, str, str]]:
    """Return the element, side and name of each limit group that an XIIDM text selects."""
    return {
        (element.get("id", ""), SIDES[name.removeprefix(_SELECTED)], group)
        for element in ElementTree.fromstring(xml).iter()
        for name, groups in element.items()
        if name.startswith(_SELECTED)
        for group in next(csv.reader([groups]), ())
    }
