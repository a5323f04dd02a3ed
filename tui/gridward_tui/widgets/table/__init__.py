"""A table that stays quick with tens of thousands of rows: only those in view are ever drawn."""

from gridward_tui.widgets.table.listing import Grouping, Listing
from gridward_tui.widgets.table.panel import TablePanel
from gridward_tui.widgets.table.view import RowsView

__all__ = ["Grouping", "Listing", "RowsView", "TablePanel"]
