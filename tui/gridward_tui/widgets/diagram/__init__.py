"""A one-line diagram of one branch, its two buses and what lies beyond each."""

from gridward_tui.widgets.diagram.panel import DiagramPanel

__all__ = ["DiagramPanel"]
