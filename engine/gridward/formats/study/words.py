"""The free text that CON, SUB and MON files share."""

import math
import re
from collections.abc import Iterator
from difflib import SequenceMatcher
from functools import lru_cache

from gridward.formats.names import bare, compared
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
    """Why a statement cannot be used: it is not understood, or it names something absent."""


class Absent(Unusable):
    """The statement is sound, but the network lacks what it names."""


class NotUnderstood(Unusable):
    """The statement is not of a form that is known here."""


class Words:
    """A cursor over the words of one line."""

    def __init__(self, line: int, text: str) -> None:
        self.line, self.text, self._next = line, text, 0
        self._words: list[str] = []
        for word in _WORD.findall(compared(text)):
            # An identifier may start with a comment's mark.
            named = self._words and self._words[-1] in ("CKT", "CIRCUIT", "UNIT", "MACHINE", "ID")
            if word == "/" or (word.startswith(("#", "!", "@!")) and not named):
                break
            self._words.append(word)

    def __len__(self) -> int:
        return len(self._words) - self._next

    @property
    def is_end(self) -> bool:
        return self._words == ["END"]

    def ends_with(self, keyword: str) -> bool:
        return bool(self._words) and _means(self._words[-1], keyword)

    def holds(self, word: str) -> bool:
        return word in self._words[self._next :]

    def means_after(self, *keywords: str) -> bool:
        """Whether the word after the next stands for one of these."""
        return len(self) > 1 and any(_means(self._words[self._next + 1], k) for k in keywords)

    def follows(self, *words: str) -> bool:
        """Whether one of these comes after the next word."""
        return len(self) > 1 and self._words[self._next + 1] in words

    def peek(self) -> str:
        return self._words[self._next] if self else ""

    def sees(self, *keywords: str) -> str:
        """The keyword that the next word stands for, or ""."""
        if (word := self.peek()) in keywords:
            return word
        return next((keyword for keyword in keywords if _means(word, keyword)), "")

    def accept(self, *keywords: str) -> str:
        self._next += bool(found := self.sees(*keywords))
        return found

    def expect(self, *keywords: str) -> str:
        if not (found := self.accept(*keywords)):
            raise self.expected(" or ".join(filter(None, [", ".join(keywords[:-1]), keywords[-1]])))
        return found

    def word(self, what: str) -> str:
        """The next word, with its quotes."""
        if (word := self.peek()) in ("", "'", '"'):
            raise self.expected(what)
        self._next += 1
        return word

    def name(self, what: str) -> str:
        word = self.word(what)
        return " ".join((word[1:-1] if word[0] in "'\"" else word).split())

    def sees_id(self, *followers: str) -> bool:
        """Whether the next word is an element's id: the last word, or one before a follower."""
        is_last = len(self) == 1 or self.follows(*followers)
        return is_last and not self.sees_number()

    def id(self) -> str:
        """Take the next word in its own case and with its own blanks, but without its quotes."""
        word, as_written = self.word("an id"), _WORD.findall(self.text)
        if self._next <= len(as_written) and compared(as_written[self._next - 1]) == word:
            word = as_written[self._next - 1]
        return word[1:-1] if word[0] in "'\"" else word

    def identifier(self) -> str:
        return bare(self.word("an identifier")) or "1"

    def sees_number(self) -> bool:
        return bool(_NUMBER.fullmatch(self.peek()))

    def number(self) -> float:
        """A unit that is written against the number stays as the next word."""
        match = _NUMBER.fullmatch(self.peek())
        if not match or not math.fabs(value := float(match[1])) < 1e15:
            raise self.expected("a number")
        if match[2]:
            self._words[self._next] = match[2]
        else:
            self._next += 1
        return value

    def finish(self) -> None:
        if self:
            raise self.expected("the end of the line")

    def expected(self, what: str) -> Unusable:
        return NotUnderstood(f"expected {what}, found {shown(self.peek())} in {shown(self.text)}")


def statements(source: Source) -> Iterator[Words]:
    for line, text in enumerate(map(str.strip, source.lines), 1):
        if not text.isascii() and "'" not in text and '"' not in text:
            text = text.translate(_WORD_PROCESSORS_QUOTES)
        if _COMMENT.match(text) or not (words := Words(line, text)):
            continue
        if len(words) > 1 or not _MODE.match(words.peek()):
            yield words


@lru_cache(maxsize=4096)
def _means(word: str, keyword: str) -> bool:
    """A keyword may be cut to three letters or slightly misspelt after them. Four settle it."""
    if len(word) < _SHORTEST or word[:_SHORTEST] != keyword[:_SHORTEST]:
        return False
    if keyword.startswith(word) or word[:_SIGNIFICANT] == keyword[:_SIGNIFICANT]:
        return True
    return len(word) > _SIGNIFICANT and (
        SequenceMatcher(None, word[:20], keyword).ratio() >= _SIMILAR
    )
