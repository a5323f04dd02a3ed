"""Every violation of a dispatch, in a table for each kind."""

from typing import Any

from gridward.runs import tables
from gridward.runs.store import Assessed
from gridward.runs.tables import OutageRow, Table
from gridward_tui.report.wording import NOTHING_LOST

_LOSS = "After the loss of"


def by_kind(assessed: Assessed) -> list[Table[Any]]:
    """Return tables of the overloads, the voltage violations and the outages with no solution."""
    network, known = assessed.case.network, tables.Reasons(assessed)
    every = tables.in_owners_names(network, tables.every_violation(assessed))
    rows = [row if row.lost else row._replace(lost=NOTHING_LOST) for row in every]
    flows = every.with_rows(row for row in rows if row.loading is not None)
    voltages = every.with_rows(row for row in rows if row.loading is None)
    failed = (k for k, found in assessed.findings.items() if found.result == "no solution")
    listed = sorted(
        (tables.outage_row(assessed, k, known) for k in failed), key=lambda row: -row.severity
    )
    unsolvable = tables.in_owners_names(
        network, Table("Outages with no solution", OutageRow, listed)
    )
    why = ["reason"] * bool(assessed.base.ending)
    equipment = network.described
    what = ["element", "where", *["id"] * bool(equipment.ids), "lost", "lost_where"]
    of_flows, of_voltages = ["flow", "rating"], ["voltage_limit", "voltage_before", "voltage"]
    if equipment.in_amperes and all(row.limit_amperes for row in flows):
        of_flows = ["amperes", "limit_amperes"]
    of_voltages += ["kv", "limit_kv"] * equipment.in_kilovolts
    return [
        flows.with_columns(*what, *of_flows, "limits", "loading_before", "loading", *why).headed(
            "Overloads", lost=_LOSS, loading_before="Before", loading="After"
        ),
        voltages.with_columns(*what, "kind", *of_voltages, *why).headed(
            "Voltages out of range",
            element="Bus",
            lost=_LOSS,
            voltage_limit="Limit",
            voltage_before="Before",
            voltage="After",
        ),
        unsolvable.with_columns("lost", "where", "worst", *why).headed(worst="Cause"),
    ]
