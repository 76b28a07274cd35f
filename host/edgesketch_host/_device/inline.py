"""Write integer constants into the code that uses them, before it is compiled for a board.

MicroPython inlines only a module's own private constants. Any other costs its name, and a place in
each module that imports it: together 4 KB, which a 64 KB heap cannot spare. Imports for type
checkers go too. Every line keeps its number, so that a board's tracebacks match the source.
"""

import ast
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

from .sources import PACKAGES

_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Constant, ast.Name, ast.Load)


def inline_constants(source: Path) -> bytes:
    """Return the text of one of our modules without its integer constants."""
    text = source.read_bytes()
    lines = text.splitlines(keepends=True)
    edits = list(_edits(ast.parse(text), _constants(source)))
    for node, replacement in sorted(edits, key=lambda edit: _start(edit[0]), reverse=True):
        first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
        before, after = lines[first][: node.col_offset], lines[last][node.end_col_offset :]
        lines[first : last + 1] = [before + replacement.encode() + after] + [b"\n"] * (last - first)
    return b"".join(lines)


def _start(node: ast.stmt | ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _edits(node: ast.AST, constants: dict[str, int]) -> Iterator[tuple[ast.stmt | ast.expr, str]]:
    """Yield the nodes to replace, none inside another, each with its new text."""
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING"), orelse=[]):
            yield node, "pass"
        case ast.Assign(targets=[ast.Name(id=name)]) if name in constants:
            yield node, "pass"
        case ast.ImportFrom(module=module, names=names, level=level):
            kept = [alias for alias in names if (alias.asname or alias.name) not in constants]
            yield node, ast.unparse(ast.ImportFrom(module, kept, level)) if kept else "pass"
        case ast.Name(id=name) if name in constants:
            yield node, f"({constants[name]})"
        case _:
            for child in ast.iter_child_nodes(node):
                yield from _edits(child, constants)


@cache
def _constants(source: Path) -> dict[str, int]:
    """Return the integers that a module defines or imports under upper-case names."""
    found: dict[str, int] = {}
    for statement in ast.parse(source.read_bytes()).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if name.isupper():
                if (
                    name not in _needed_by_name()
                    and (number := _evaluate(value, found)) is not None
                ):
                    found[name] = number
            case ast.ImportFrom(module=module, names=names, level=level):
                theirs = _constants_of(
                    resolve_name("." * level + (module or ""), source.parent.name)
                )
                found |= {a.asname or a.name: theirs[a.name] for a in names if a.name in theirs}
    return found


def _constants_of(module: str) -> dict[str, int]:
    package, _, name = module.partition(".")
    return _constants(PACKAGES[package] / f"{name}.py") if package in PACKAGES and name else {}


def _evaluate(expression: ast.expr, known: dict[str, int]) -> int | None:
    """Return the value of arithmetic on numbers and known constants, if it is an integer."""
    for node in ast.walk(expression):
        if not isinstance(node, _ARITHMETIC) or (
            isinstance(node, ast.Name) and node.id not in known
        ):
            return None
    value = eval(compile(ast.Expression(expression), "", "eval"), dict(known))
    return value if isinstance(value, int) else None


@cache
def _needed_by_name() -> frozenset[str]:
    """Return the names that must stay wherever they are defined.

    They are those that some module reads as `module.NAME` or imports inside a function, and those
    in f-strings, where Python 3.11 does not tell their position.
    """
    names: set[str] = set()
    for source in (path for folder in PACKAGES.values() for path in folder.glob("*.py")):
        for node in ast.walk(ast.parse(source.read_bytes())):
            match node:
                case ast.Attribute(attr=name):
                    names.add(name)
                case ast.ImportFrom(names=aliases) if node.col_offset:
                    names.update(alias.name for alias in aliases)
                case ast.JoinedStr():
                    names.update(each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    return frozenset(names)
