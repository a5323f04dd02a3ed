"""This module normalises the names and identifiers that input files contain."""

import unicodedata

_QUOTES_AND_BLANKS = str.maketrans("", "", "'\" \t\r\n")


def bare(identifier: str) -> str:
    """Strip all quotes and blanks from an identifier, so that identifiers can be compared."""
    return identifier.translate(_QUOTES_AND_BLANKS)


def comparable_name(text: str) -> str:
    """Return a name in upper case and with its accents in one Unicode form, for comparison."""
    return unicodedata.normalize("NFC", text.upper())


def unquoted(field: str) -> str:
    """Return a name without its enclosing quotes, its padding or any control character."""
    text = field.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1].replace(text[0] * 2, text[0]).strip()
    return printable(text)


def printable(text: str) -> str:
    """Return the text with a blank in place of each control character."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
