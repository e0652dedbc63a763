"""Names as people paste them: a Greek letter is its spelt-out name, a subscript is plain text."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from solver.errors import InputError

ValueT = TypeVar("ValueT")

# Far longer than a name in use, and short enough to quote whole in a message.
MAX_NAME_LENGTH = 64
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME_PATTERN = rf"[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*"


def _spell_greek() -> dict[str, str]:
    spelt = {}
    for code in (*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)):
        *description, word = unicodedata.name(chr(code)).lower().replace("lamda", "lambda").split()
        spelt[chr(code)] = word.capitalize() if "capital" in description else word
    return spelt


GREEK = _spell_greek()
_SPELLING = str.maketrans(GREEK)


def canonical_name(name: str) -> str:
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name).translate(_SPELLING)
    return name.strip()


def is_name(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and bool(re.fullmatch(NAME_PATTERN, name))


def canonical_keys(entries: Mapping[str, ValueT], field: str) -> dict[str, ValueT]:
    """`entries` under canonical names. Keys that are not names, or that collide, are refused."""
    renamed: dict[str, ValueT] = {}
    for key, value in entries.items():
        name = canonical_name(key)
        if not is_name(name):
            raise InputError(
                f"{key[:MAX_NAME_LENGTH]!r} is not a name: use up to {MAX_NAME_LENGTH} letters, "
                "digits and underscores, starting with a letter.",
                field,
            )
        if name in renamed:
            raise InputError(f"'{name}' is given twice, once as {key!r}.", f"{field}.{name}")
        renamed[name] = value
    return renamed
