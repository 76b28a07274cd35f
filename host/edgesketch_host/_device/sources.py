"""Find the source files that a board needs, by following imports."""

import ast
from collections.abc import Iterable, Iterator
from importlib.util import resolve_name
from pathlib import Path

import edgesketch_agent
import edgesketch_core

_IN_WHEEL = Path(__file__).with_name("firmware_scripts")
FIRMWARE = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[3] / "firmware_scripts"
EXAMPLES = {path.stem: path for path in sorted(FIRMWARE.glob("examples/*.py"))}

PACKAGES = {
    "edgesketch_core": Path(edgesketch_core.__file__).parent,
    "edgesketch_agent": Path(edgesketch_agent.__file__).parent,
    "edgesketch_board": FIRMWARE / "edgesketch_board",
}


def modules_used_by(programs: Iterable[str]) -> dict[str, Path]:
    """Return our modules that these source texts may import, as {"package/module.py": file}."""
    found: dict[str, Path] = {}
    waiting = [name for text in programs for name in _imports(ast.parse(text), "")]
    while waiting:
        package, _, module = waiting.pop().partition(".")
        target = f"{package}/{module or '__init__'}.py"
        if package not in PACKAGES or target in found:
            continue
        path = PACKAGES[package] / Path(target).name
        if path.is_file():  # else the name is of something in a module, such as a class
            found[target] = path
            waiting += [package, *_imports(ast.parse(path.read_bytes()), package)]
    return dict(sorted(found.items()))


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Yield the names imported anywhere under `node`, except those only for type checkers."""
    match node:
        case ast.If(test=ast.Name(id="TYPE_CHECKING")):
            return
        case ast.Import(names=names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module=module, names=names, level=level) if package or not level:
            source = resolve_name("." * level + (module or ""), package)
            yield source
            yield from (f"{source}.{alias.name}" for alias in names)
    for child in ast.iter_child_nodes(node):
        yield from _imports(child, package)
