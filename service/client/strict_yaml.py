"""YAML whose plain values mean what they would in JSON.

PyYAML follows YAML 1.1, in which 1e-4 is text, 010 is eight, 1:30 is ninety and `no` is false.
"""

import re
from typing import Any, ClassVar

import yaml
from yaml.constructor import ConstructorError

_TAG = "tag:yaml.org,2002:"
_PLAIN = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]+",
    "float": r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + name, re.compile(rf"(?:{form})\Z")) for name, form in _PLAIN.items()]
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if (name := str(key.value)) in seen:
                raise ConstructorError(None, None, f"{name!r} is given twice", key.start_mark)
            seen.add(name)
        return node


_Loader.add_constructor(_TAG + "int", lambda loader, node: int(node.value))


def load_yaml(text: str) -> Any:
    """Raises ValueError with the line and column."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        advice = " Indent with spaces, not tabs." if r"'\t'" in str(error.problem) else ""
        raise ValueError(f"It is not YAML{place}: {error.problem}.{advice}") from None
    except yaml.YAMLError as error:
        raise ValueError(f"It is not YAML: {' '.join(str(error).split())}.") from None
