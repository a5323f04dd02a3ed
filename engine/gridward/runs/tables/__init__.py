"""Everything that a run shows, as tables of plain typed rows."""

from typing import TYPE_CHECKING

from gridward.lazy_imports import on_first_use

if TYPE_CHECKING:
    from gridward.display import grid, printable
    from gridward.grammar import counted
    from gridward.phase2.outcome import CENT, NEGLIGIBLE
    from gridward.runs.tables.case import CaseSize, case_size
    from gridward.runs.tables.catalogue import TABLES, named_table, tables_of
    from gridward.runs.tables.contingencies import ContingencyRow, contingency_row
    from gridward.runs.tables.detail import Detail
    from gridward.runs.tables.dispatch import SecurityCost, UnitRow, security_cost
    from gridward.runs.tables.itemised import itemised_charges, itemised_ledger
    from gridward.runs.tables.operator.base_case import closest_to_limits
    from gridward.runs.tables.operator.differences import (
        CHANGES,
        DifferenceRow,
        Differences,
        differences,
    )
    from gridward.runs.tables.operator.elements import (
        NamedElement,
        element_title,
        elements_with_id,
        every_element,
        every_selector,
        in_owners_names,
        named_element,
        outage_title,
        owners_words,
    )
    from gridward.runs.tables.operator.headroom import CurveRow, HeadroomRow, curves_at_bus
    from gridward.runs.tables.operator.names import (
        branch_place,
        bus_id,
        bus_place,
        describe_outage,
        finding_words,
        flow_words,
        given_name,
        limit_words,
        measure,
        outage_place,
        placed,
        unit_place,
        violation_words,
        voltage_words,
    )
    from gridward.runs.tables.operator.outages import (
        MaybePercent,
        MaybeVoltage,
        Measure,
        OutagePlace,
        OutageRow,
        RatedFlow,
        Rating,
        ViolatedRow,
        ViolationRow,
        every_violation,
        outage_row,
        outages,
        violated_elements,
    )
    from gridward.runs.tables.operator.reasons import Reasons
    from gridward.runs.tables.operator.remedies import numbered_steps
    from gridward.runs.tables.operator.verdict import security_of
    from gridward.runs.tables.penalties import (
        UNITEMISED,
        ElementRow,
        by_area,
        by_element,
        by_kind,
        by_state,
        violation_table,
    )
    from gridward.runs.tables.scenarios import DatasetSummary, read_dataset_summary
    from gridward.runs.tables.table import (
        Column,
        MaybeMoney,
        Megawatts,
        Money,
        Percent,
        Position,
        Seconds,
        Shown,
        Table,
    )
    from gridward.runs.tables.violations import KIND_NAMES, describe, worst
    from gridward.scoring import loading
else:
    __getattr__, __all__ = on_first_use(__file__)
