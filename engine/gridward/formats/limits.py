"""An input beyond these sizes is refused before it can exhaust time or memory."""

MAX_BUSES = 500_000
MAX_FILE_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_ZIP_ENTRIES = 100_000
MAX_NESTING = 40
MAX_COMPUTED_VALUES = 50_000_000
MAX_CONTINGENCIES = 1_000_000
MAX_CHANGES = 2_000_000
MAX_SELECTED_BUSES = 2_000_000
MAX_SELECTIONS_OF_ALL_BUSES = 100
"""Statements may select every bus this many times, if that is above `MAX_SELECTED_BUSES`."""
