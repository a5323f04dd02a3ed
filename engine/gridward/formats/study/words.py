"""This module splits the free text of CON, SUB and MON files into statements and words."""

import math
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache

from gridward.formats.names import bare, comparable_name
from gridward.formats.problems import shown
from gridward.formats.source import Source

REMARK = r"(?:/|\#|!|@!)"

_COMMENT = re.compile(rf"$|{REMARK}|COM(?:MENT)?\b|[-=*]{{3}}", re.IGNORECASE)
_WORD = re.compile(r"""'[^']*+'(?!\w)|'.{0,200}?'(?=\s|$)|"[^"]*+"|/|[^\s,'"/%]++|[%'"]""")
_NUMBER = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:E[-+]?\d++)?)(MW|MVAR|KV|PU)?", re.ASCII)
_SHORTEST, _SIGNIFICANT, _SIMILAR = 3, 4, 0.8
_MODE = re.compile(r"BUSN|BRANCHN")  # BUSNAMES and the like: a bus is found either way
_WORD_PROCESSORS_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")


class Unusable(Exception):
    """This error says why a statement cannot be used, such as an unknown form or element."""


class Absent(Unusable):
    """The statement is sound, but the network lacks what it names."""


class NotUnderstood(Unusable):
    """The statement is not of a form that is known here."""


class Words:
    """This class is a cursor over the words of one line."""

    def __init__(self, line: int, text: str) -> None:
        self.line, self.text, self._next = line, text, 0
        self._words: list[str] = []
        for word in _WORD.findall(comparable_name(text)):
            # An identifier may start with a comment's mark.
            named = self._words and self._words[-1] in ("CKT", "CIRCUIT", "UNIT", "MACHINE", "ID")
            if word == "/" or (word.startswith(("#", "!", "@!")) and not named):
                break
            self._words.append(word)

    def __len__(self) -> int:
        return len(self._words) - self._next

    @property
    def is_end(self) -> bool:
        """Say whether the whole line is the word END."""
        return self._words == ["END"]

    def ends_with(self, keyword: str) -> bool:
        """Say whether the line's last word stands for this keyword."""
        return bool(self._words) and _stands_for(self._words[-1], keyword)

    def holds(self, word: str) -> bool:
        """Say whether exactly this word is among the words that are left to read."""
        return word in self._words[self._next :]

    def means_after(self, *keywords: str) -> bool:
        """Say whether the word after the next stands for one of these keywords."""
        return len(self) > 1 and any(_stands_for(self._words[self._next + 1], k) for k in keywords)

    def follows(self, *words: str) -> bool:
        """Say whether the word after the next is exactly one of these words."""
        return len(self) > 1 and self._words[self._next + 1] in words

    def peek(self) -> str:
        """Return the next word without consuming it, or "" at the end of the line."""
        return self._words[self._next] if self else ""

    def sees(self, *keywords: str) -> str:
        """Return the keyword that the next word stands for, or "", and consume nothing."""
        if (word := self.peek()) in keywords:
            return word
        return next((keyword for keyword in keywords if _stands_for(word, keyword)), "")

    def accept(self, *keywords: str) -> str:
        """Consume the next word if it stands for one of the keywords, and return that one or ""."""
        self._next += bool(found := self.sees(*keywords))
        return found

    def expect(self, *keywords: str) -> str:
        """Consume the next word and return the keyword it stands for, or raise NotUnderstood."""
        if not (found := self.accept(*keywords)):
            raise self.expected(" or ".join(filter(None, [", ".join(keywords[:-1]), keywords[-1]])))
        return found

    def word(self, what: str) -> str:
        """Consume and return the next word with its quotes.

        `what` names it in the error if absent.
        """
        if (word := self.peek()) in ("", "'", '"'):
            raise self.expected(what)
        self._next += 1
        return word

    def name(self, what: str) -> str:
        """Consume the next word as a name, without its quotes and with single blanks."""
        word = self.word(what)
        return " ".join((word[1:-1] if word[0] in "'\"" else word).split())

    def sees_id(self, *followers: str) -> bool:
        """Say whether the next word can be an element's id.

        An id is not a number, and is the last word or comes before one of `followers`.
        """
        is_last = len(self) == 1 or self.follows(*followers)
        return is_last and not self.sees_number()

    def id(self) -> str:
        """Consume the next word as an id, with its own case and blanks but without quotes."""
        word, as_written = self.word("an id"), _WORD.findall(self.text)
        if self._next <= len(as_written) and comparable_name(as_written[self._next - 1]) == word:
            word = as_written[self._next - 1]
        return word[1:-1] if word[0] in "'\"" else word

    def identifier(self) -> str:
        """Consume the next word as a PSS/E identifier, without quotes or blanks.

        Empty means "1".
        """
        return bare(self.word("an identifier")) or "1"

    def sees_number(self) -> bool:
        """Say whether the next word is a number, which may have a unit written against it."""
        return bool(_NUMBER.fullmatch(self.peek()))

    def number(self) -> float:
        """Consume and return a number. A unit that is written against it stays as the next word."""
        match = _NUMBER.fullmatch(self.peek())
        if not match or not math.fabs(value := float(match[1])) < 1e15:
            raise self.expected("a number")
        if match[2]:
            self._words[self._next] = match[2]
        else:
            self._next += 1
        return value

    def finish(self) -> None:
        """Raise NotUnderstood if any word is left on the line."""
        if self:
            raise self.expected("the end of the line")

    def expected(self, what: str) -> Unusable:
        """Create the error that says what was expected in place of the next word."""
        return NotUnderstood(f"expected {what}, found {shown(self.peek())} in {shown(self.text)}")


def statements(source: Source) -> Iterator[Words]:
    """Yield the words of each line of a file, except comments and lines that only set a mode."""
    for line, text in enumerate(map(str.strip, source.lines), 1):
        if not text.isascii() and "'" not in text and '"' not in text:
            text = text.translate(_WORD_PROCESSORS_QUOTES)
        if _COMMENT.match(text) or not (words := Words(line, text)):
            continue
        if len(words) > 1 or not _MODE.match(words.peek()):
            yield words


@lru_cache(maxsize=4096)
def _stands_for(word: str, keyword: str) -> bool:
    """Say whether a word is a keyword, or an accepted abbreviation or misspelling of it.

    A keyword may be cut to three letters, or slightly misspelt after them. Four matching letters
    settle it.
    """
    if len(word) < _SHORTEST or word[:_SHORTEST] != keyword[:_SHORTEST]:
        return False
    if keyword.startswith(word) or word[:_SIGNIFICANT] == keyword[:_SIGNIFICANT]:
        return True
    return len(word) > _SIGNIFICANT and (
        SequenceMatcher(None, word[:20], keyword).ratio() >= _SIMILAR
    )
