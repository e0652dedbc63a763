"""Typeset equations in the form that browsers draw by themselves."""

from collections.abc import Mapping

from latex2mathml.converter import convert

from solver.heartbeat import heartbeat


def as_mathml(latex: Mapping[str, Mapping[str, str]]) -> dict[str, dict[str, str]]:
    return {
        part: {name: _convert(text) for name, text in lines.items()}
        for part, lines in latex.items()
    }


def _convert(latex: str) -> str:
    heartbeat()
    try:
        return convert(latex, display="block")
    except RecursionError:
        return ""
