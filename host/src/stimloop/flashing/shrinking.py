"""Takes from the firmware the names that a board has no need of.

MicroPython keeps every distinct name in its heap, arguments included, and a Pico W has no heap to
spare. Nothing that one module offers another by a public name is renamed.
"""

import ast
import itertools
import re
from collections.abc import Iterator, Mapping

from stimloop_fw.link import messages, problems, reasons

_Named = ast.Name | ast.arg | ast.Attribute | ast.FunctionDef | ast.ClassDef


def with_numbers(source: str, module_name: str) -> str:
    """The protocol's numbers in place of their names."""
    for module in (messages, problems, reasons):
        name = module.__name__.rpartition(".")[2]
        numbers = {key: value for key, value in vars(module).items() if type(value) is int}
        names = "|".join(numbers)
        if name == module_name:
            source = re.sub(f"(?m)^({names}) = .*$", "", source)
        prefix = "" if name == module_name else f"{name}\\."
        for key in set(re.findall(rf"\b{prefix}({names})\b", source)):
            source = re.sub(rf"\b{prefix}{key}\b", str(numbers[key]), source)
    return source


def with_short_names(sources: Mapping[str, str]) -> dict[str, str]:
    """Arguments and private names, from a few short ones that every module shares."""
    trees = {path: ast.parse(source) for path, source in sources.items()}
    short = _short_names(_namespaces(trees))
    keywords = {n.arg for t in trees.values() for n in ast.walk(t) if isinstance(n, ast.keyword)}
    shortened = {}
    for path, tree in trees.items():
        changes = {node: short[name] for node, name in _named(tree) if name in short}
        for function in _outermost_functions(tree):
            changes |= _short_arguments(function, keywords)
        shortened[path] = _renamed(sources[path], changes)
    return shortened


def _name(node: _Named) -> str:
    return str(next(getattr(node, f) for f in ("id", "arg", "attr", "name") if hasattr(node, f)))


def _named(tree: ast.AST) -> Iterator[tuple[_Named, str]]:
    return ((node, _name(node)) for node in ast.walk(tree) if isinstance(node, _Named))


def _renamed(source: str, changes: Mapping[_Named, str]) -> str:
    """In the text itself: `ast.unparse` adds brackets, with which MicroPython allocates tuples."""
    lines, edits = source.encode().splitlines(keepends=True), []
    for node, new in changes.items():
        old, row, column = _name(node).encode(), node.lineno - 1, node.col_offset
        if isinstance(node, ast.Attribute):
            row, column = (node.end_lineno or 0) - 1, (node.end_col_offset or 0) - len(old)
        edits.append((row, lines[row].index(old, column), len(old), new.encode()))
    for row, column, length, text in sorted(edits, reverse=True):
        lines[row] = lines[row][:column] + text + lines[row][column + length :]
    return b"".join(lines).decode()


def _namespaces(trees: Mapping[str, ast.Module]) -> list[set[str]]:
    """Private names that must stay apart: those of a module, and of any joined by inheritance."""
    groups: list[tuple[set[str], set[str]]] = []  # each with its classes and their bases
    kept = set()
    for tree in trees.values():
        names = {name for _, name in _named(tree)}
        private, classes = {name for name in names if re.match("_[^_]", name)}, set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                classes |= {node.name, *(ast.unparse(b).rpartition(".")[2] for b in node.bases)}
            elif isinstance(node, ast.alias | ast.arg):
                kept.add(node.name if isinstance(node, ast.alias) else node.arg)
            elif isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("const("):
                kept.add(ast.unparse(node.targets[0]))  # the compiler drops these itself
        for group in [group for group in groups if group[1] & classes]:
            groups.remove(group)
            private, classes = private | group[0], classes | group[1]
        groups.append((private, classes))
    return [private - kept for private, _ in groups]


def _short_names(namespaces: list[set[str]]) -> dict[str, str]:
    short: dict[str, str] = {}
    for name in sorted(set().union(*namespaces)):
        taken = {short.get(other) for names in namespaces if name in names for other in names}
        short[name] = next(f"_{n}" for n in itertools.count() if f"_{n}" not in taken)
    return short


def _outermost_functions(node: ast.AST) -> Iterator[ast.FunctionDef]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef):
            yield child
        else:
            yield from _outermost_functions(child)


def _short_arguments(function: ast.FunctionDef, keywords: set[str | None]) -> dict[_Named, str]:
    if any("asm_" in ast.unparse(decorator) for decorator in function.decorator_list):
        return {}  # an assembler's arguments are registers
    arguments = [each for each in function.args.args if each.arg not in {"self", *keywords}]
    short = {each.arg: f"_a{index}" for index, each in enumerate(arguments)}
    found = (each for part in (*arguments, *function.body) for each in _named(part))
    return {
        n: short[name] for n, name in found if name in short and isinstance(n, ast.Name | ast.arg)
    }
