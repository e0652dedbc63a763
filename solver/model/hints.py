"""Why text was refused, and how to mend it.

A hint must never lead to a different model. Where the text could mean two things, it names both.
"""

import re
from collections.abc import Collection, Mapping

from solver.errors import InputError, suggest
from solver.model.functions import ALIASES, NAMED
from solver.model.names import SUPERSCRIPTS
from solver.model.spelling import LAPLACE, plain_signs

_CHARACTERS = {
    "=": "Give only the right-hand side. A condition compares with <, <=, > or >=.",
    "!": "A condition compares with <, <=, > or >=, and `not` reverses it.",
    "&": "Join conditions with `and`.",
    "|": "Write abs(u) for an absolute value, or join conditions with `or`.",
    "?": "Write ifelse(condition, a, b).",
    "√": "Write sqrt(u), with all that is under the root in the brackets.",
    "∫": "Write integral(u) over the domain, window(u, omega) over the recent past, or "
    "conv(u, kernel) over contacts.",
    "%": "Write 0.05 for 5%, or mod(a, b) for a remainder.",
    "{": "Use round brackets for a group, and none in a subscript, as in I_xx.",
    "\\": "Write names without LaTeX's backslash.",
    **dict.fromkeys(
        "'\N{PRIME}",
        "Write dx(u) for a derivative in x. For one in time, put that equation's right-hand side "
        "in its place. A name cannot hold a prime.",
    ),
}
_DERIVATIVES = "Derivatives are written ∂u/∂x, ∂²u/∂x², ∇²u or ∇·(D∇u)."
_NEW = "A new parameter needs a value in parameters."


def decimal_comma(text: str, start: int = 0) -> InputError | None:
    """The refusal for the first comma between digits from `start` on, if there is one."""
    found = re.compile(r"(?<![\w.])([0-9]+),([0-9]+)").search(text, start)
    if found is None:
        return None
    position = found.end(1) + 1
    thousands = f", or else {found[1]}{found[2]}" if len(found[2]) == 3 else ""
    return InputError(
        f"The comma at position {position} is ambiguous. If it is a decimal comma, "
        f"write {found[1]}.{found[2]}{thousands}.",
        position=position,
    )


def syntax_error(text: str, at: int, found: str) -> InputError:
    """`found` is what cannot come at index `at`; it is empty at the end of the text."""
    if not text.strip():
        return InputError("The expression is empty.", position=1)
    before = text[:at].rstrip()[-80:]
    if not found:
        unclosed = text.count("(") > text.count(")") or text.count("[") > text.count("]")
        cause = "a bracket is not closed" if unclosed else "a value is missing"
        hint = f" {_DERIVATIVES}" if "∂" in before and not unclosed else ""
        return InputError(f"At the end, position {at + 1}, {cause}.{hint}", position=at + 1)
    comma = decimal_comma(text, len(text[:at].rstrip("0123456789")))
    if comma is not None and comma.position == at + 1:
        return comma
    after = text[at + len(found) :][:80]
    message = f"Unexpected {found!r} at position {at + 1}. {_syntax_hint(before, found, after)}"
    return InputError(message.strip(), position=at + 1)


def _syntax_hint(before: str, found: str, after: str) -> str:
    if found in _CHARACTERS:
        return _CHARACTERS[found]
    is_power = found in ("^", "**") or found[0] in SUPERSCRIPTS
    if is_power and re.search(f"[∇∂{LAPLACE}]", before):
        return "Write lap(u^2) for the derivative of a power, or lap(u)^2 for a power of it."
    if re.search(r"∂\S*$", before) or "∂" in found:
        return _DERIVATIVES
    last = re.search(r"[\w.]{1,40}$|[)\]]$", before)
    if not last or not re.match(r"[\w.(\[]", found) or is_power:
        return ""
    if found == "if":
        return _CHARACTERS["?"]
    raised = re.search(r"(?<!\w)([a-z]+)(?:\^[0-9]+|[²³])$", before)
    called = raised[1] if raised else last[0]
    product = f"{last[0]}*{found}"
    if called in NAMED or called in ALIASES or called in ("lap", "grad", "div"):
        if raised:
            return f"A power of a function is written {called}(u)^2."
        return f"A function is written {called}(u), and a product {product}."
    if found[0].isdigit():
        joined = "one number" if last[0][0].isdigit() else "one name"
        return (
            f"An operator is missing. Write {product} for a product, {last[0]}^{found} for a "
            f"power, or {last[0]}{found} for {joined}."
        )
    if found in "([" and not last[0][0].isdigit() and re.match(r"\s*(?:[xy]\s*,\s*)*t\b", after):
        return (
            f"For a product, write {product}. For an earlier value, write u(t - tau) of one name, "
            "or delay(u, tau) of any expression."
        )
    if sign := re.search(r"(/|\^|\*\*)\s*-?$", before[: last.start()]):
        return (
            f"An operator is missing. Write {sign[0]}({product}) if both follow the {sign[1]}, or "
            f"{sign[0]}{product} if only the first does."
        )
    return f"An operator is missing; for a product, write {product}."


def undefined_name(
    word: str,
    before: str,
    names: Collection[str],
    fields: Collection[str],
    usages: Mapping[str, str],
) -> str:
    """`before` is the text up to the word. `fields` are the names that hold a variable."""
    readings = _other_readings(word, fields)
    if (factors := _as_product(word, names)) is not None:
        product = "*".join(factors)
        is_held = re.search(r"(/|\^|\*\*)\s*-?\s*$", plain_signs(before[-40:]))
        readings.insert(0, f"For a product, write {f'({product})' if is_held else product}.")
    if readings:
        return " ".join(["", *readings, _NEW])
    if word in usages:
        return f" The function is written {usages[word]}. {_NEW}"
    if word == "e":
        return f" Write exp(a) for e^a. {_NEW}"
    return f"{suggest(word, names)} {_NEW}"


def _other_readings(word: str, fields: Collection[str]) -> list[str]:
    found = []
    for name in fields:
        ending = word.removeprefix(name).removeprefix("_") if word.startswith(name) else ""
        if re.fullmatch("[xy]{1,4}", ending):
            found.append(f"For a derivative, write {name}_{ending}.")
        elif ending in ("t", "tt") or word == f"d{name}":
            found.append(
                f"For the rate of change of {name}, put its equation's right-hand side here; "
                f"for its slope, write {name}_x."
            )
        elif ending in ("z", "zz", "r", "rr"):
            found.append(f"Derivatives are along x and y, as in {name}_xx or lap({name}).")
        elif ending == "tau":
            found.append(f"For an earlier value, write {name}(t - tau).")
        elif ending.isdigit() and ending not in "01":
            found.append(f"For a power, write {name}^{ending}.")
        elif ending.isdigit():
            found.append(f"It is not {name}, which changes.")
        elif word in (f"Delta{name}", f"lap{name}"):
            found.append(f"For the Laplacian, write lap({name}).")
    return found


def _as_product(word: str, names: Collection[str]) -> list[str] | None:
    """Known names that spell `word` when run together, as in 'betaSI'."""
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(word), 64) + 1):
        for start in list(splits):
            if word[start:end] in names:
                splits.setdefault(end, [*splits[start], word[start:end]])
    return splits.get(len(word))


def uncallable_name(
    word: str, names: Collection[str], fields: Collection[str], usages: Collection[str]
) -> str:
    """For a word before a bracket that is no function, and no value at a place and time."""
    if word in fields:
        return (
            f" For a product, write {word}*(...). For an earlier value, write {word}(t - tau), "
            "where tau holds only numbers, parameters and t. Later times cannot be read, and "
            f"other places only through a kernel, as conv({word}, kernel)."
        )
    if word in names:
        laplacian = " For the Laplacian, write lap(...)." if word == "Delta" else ""
        return (
            f" For a product, write {word}*(...). If {word} is a function of these, write {word} "
            f"alone and give its formula in definitions; delay({word}, tau) is its earlier "
            f"value.{laplacian}"
        )
    if word in ("if", "where", "piecewise"):
        return " Write ifelse(condition, a, b)."
    for start in range(1, min(len(word), 64)):
        last, factors = word[start:], _as_product(word[:start], names)
        if factors and (last in usages or last in names):
            other = f", or {'*'.join(factors)}*{last}*(...)" * (last in names)
            return f" For a product, write {'*'.join(factors)}*{last}(...){other}."
    return suggest(word, usages)
