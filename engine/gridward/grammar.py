"""This module words the counts that appear in messages."""

import re


def counted(count: int, thing: str) -> str:
    """Return a count with its noun in the right number: `1 line`, `3 buses`, `2,000 units`."""
    if count == 1:
        return f"1 {thing}"
    stem = re.sub("(?<=[^aeiou])y$", "ie", thing)
    return f"{count:,} {stem}{'es' if stem.endswith(('s', 'ch')) else 's'}"
