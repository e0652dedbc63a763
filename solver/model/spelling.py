"""The characters of pasted text, and the words in it. The user's own names decide what Δ and d are.

Every change here is one character for one, so positions in messages count the user's own text.
"""

import re
from collections.abc import Container

from solver.model.names import NAME_PATTERN, SUPERSCRIPTS, canonical_name

LAPLACE = "\N{INCREMENT}"
"""Δ as an operator. The Greek letter, which looks the same, is a part of a name."""
_DELTA = "\N{GREEK CAPITAL LETTER DELTA}"
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219\u2022", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
)
NUMBER_PATTERN = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = re.compile(rf"{NUMBER_PATTERN}|({NAME_PATTERN})(?=(\s*\()?)")
_SQUARED = r"(?:²|\^2(?![eE][-+]?[0-9]))"
_LETTER = rf"[^\W\d_{SUPERSCRIPTS}]"
_OPERAND_FOLLOWS = re.compile(rf"{_SQUARED}?\s*(?:[(\[]|{_LETTER})")
_FIRST = re.compile(rf"(?<!\w)(d{NAME_PATTERN})\s*/\s*(d[xyt])(?![^\W{SUPERSCRIPTS}])")
_SECOND = re.compile(rf"(?<!\w)d({_SQUARED}\s*{NAME_PATTERN}\s*/\s*)(d[xy](?:{_SQUARED}|\s*d[xy]))")
_SUBSCRIPT = re.compile(r"(.+)_([xy]{1,4})")


def plain_signs(text: str) -> str:
    return text.translate(_TYPOGRAPHY)


def respelt(text: str, own: Container[str]) -> str:
    """With plain signs, and with Δ and the d of dI/dx as operators where no `own` name has them."""

    def laplacians(word: re.Match[str]) -> str:
        before, delta, after = word[0].partition(_DELTA)
        if not delta or canonical_name(word[0]) in own or "Delta" in own:
            return word[0]
        is_applied = _OPERAND_FOLLOWS.match(text, word.start() + len(before) + 1)
        return before + LAPLACE + after if is_applied else word[0]

    def slope(found: re.Match[str]) -> str:
        if canonical_name(found[1]) in own or found[2] in own:
            return found[0]
        return f"∂{found[0][1:-2]}∂{found[0][-1]}"

    text = plain_signs(text)
    if _DELTA in text:
        text = _WORD.sub(laplacians, text)
    text = _SECOND.sub(lambda found: f"∂{found[1]}{found[2].replace('d', '∂')}", text)
    return _FIRST.sub(slope, text)


def words_in(text: str) -> tuple[set[str], set[str]]:
    """The names that stand alone, and those that a bracket follows."""
    found = [(canonical_name(word), bracket) for word, bracket in _WORD.findall(text) if word]
    return {word for word, bracket in found if not bracket}, {w for w, bracket in found if bracket}


def split_subscript(word: str) -> tuple[str, str]:
    """I and xx from I_xx. Any other word has no axes."""
    found = _SUBSCRIPT.fullmatch(word)
    return (found[1], found[2]) if found else (word, "")
