"""How the files write names and identifiers."""

import unicodedata

_QUOTES_AND_BLANKS = str.maketrans("", "", "'\" \t\r\n")


def bare(identifier: str) -> str:
    """An identifier as it is compared: without quotes and blanks."""
    return identifier.translate(_QUOTES_AND_BLANKS)


def compared(text: str) -> str:
    """A name as it is compared: in upper case, and with accents stored one way."""
    return unicodedata.normalize("NFC", text.upper())


def unquoted(field: str) -> str:
    """A name without its enclosing quotes, its padding or any control character."""
    text = field.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1].replace(text[0] * 2, text[0]).strip()
    return printable(text)


def printable(text: str) -> str:
    """Return the text with a blank in place of each control character."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
