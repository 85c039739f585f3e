"""A linter for one rule: no package uses another's private names.

A package is a folder directly under `meterseal`. The modules beside those folders belong to all of them.

- From another package, a module imports only what a public module lists in `__all__`.
- `x._name` needs `_name` to be this package's own. Unless `x` is `self` or `cls`, no package that this one can reach
  through its imports may have a member of that name too: so the rule needs no types, and a reader needs none either.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from toolchain.java import ROOT, BuildError

_SHARED = ""
_OF_NAMED_TUPLES = {"_asdict", "_fields", "_replace"}


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


class Sources:
    def __init__(self, root: Path) -> None:
        self.trees: dict[str, ast.Module] = {}
        self.paths: dict[str, Path] = {}
        self._packages = {path.parent.name for path in root.glob("*/__init__.py")}
        self._members: dict[str, set[str]] = defaultdict(set)
        self._of_class: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._imports: dict[str, set[str]] = defaultdict(set)
        for path in sorted(root.rglob("*.py")):
            module = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
            self.trees[module], self.paths[module] = ast.parse(path.read_text(encoding="utf-8")), path
        for module, tree in self.trees.items():
            self._members[self.package(module)] |= set(filter(_is_private, _members(tree)))
            for node in (node for node in tree.body if isinstance(node, ast.ClassDef)):
                self._of_class[self.package(module), node.name] |= set(_members(node))
            self._imports[self.package(module)] |= {self.package(name) for _, name in _imported(module, tree)}

    def package(self, name: str) -> str:
        first = [*name.split("."), ""][1]
        return first if first in self._packages else _SHARED

    def exported(self, module: str) -> list[str]:
        for node in self.trees[module].body if module in self.trees else ():
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                return list(ast.literal_eval(node.value))
        return []

    def _may_import(self, package: str, name: str) -> bool:
        owner, (module, _, last) = self.package(name), name.rpartition(".")
        if owner in (package, _SHARED):
            return True
        if any(map(_is_private, name.split(".")[2:])):
            return False
        return _is_private(owner) or bool(self.exported(name)) or last in self.exported(module)

    def _reach(self, package: str) -> set[str]:
        found = set(self._imports[package])
        while more := {name for each in found - {_SHARED} for name in self._imports[each]} - found:
            found |= more
        return found - {package, _SHARED}

    def _inherited(self, module: str) -> Iterator[tuple[int, str]]:
        """A subclass of another package's class must keep off that package's members, on `self` too."""
        tree = self.trees[module]
        owners = {name.rpartition(".")[2]: self.package(name) for _, name in _imported(module, tree)}
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            for base in map(ast.unparse, node.bases):
                if owners.get(base, _SHARED) not in (_SHARED, self.package(module)):
                    for name in set(filter(_is_private, _members(node))) & self._of_class[owners[base], base]:
                        yield node.lineno, f"{name} is a private member of {base}"

    def faults(self, module: str) -> Iterator[tuple[int, str]]:
        package, tree = self.package(module), self.trees[module]
        for line, name in _imported(module, tree):
            if not self._may_import(package, name):
                yield line, f"{name} is private to its package"
        modules = {name.rpartition(".")[2]: name for _, name in _imported(module, tree) if name in self.trees}
        modules |= {
            alias.asname: f"{node.module}.{alias.name}"
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
            if alias.asname and f"{node.module}.{alias.name}" in self.trees
        }
        shared = self._members[_SHARED] | _OF_NAMED_TUPLES
        own = self._members[package] | shared
        foreign = {name for each in self._reach(package) for name in self._members[each]} - _OF_NAMED_TUPLES
        yield from self._inherited(module)
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and re.fullmatch(r"(get|set|has)attr\(.*, '_[a-z].*", ast.unparse(node)):
                yield node.lineno, "a private member is reached by its name"
            if not isinstance(node, ast.Attribute):
                continue
            holder = ast.unparse(node.value)
            if holder in modules:
                if not self._may_import(package, f"{modules[holder]}.{node.attr}"):
                    yield node.lineno, f"{modules[holder]}.{node.attr} is private to its package"
            elif _is_private(node.attr) and node.attr not in own:
                yield node.lineno, f"{node.attr} is no member of this package"
            elif node.attr in foreign and holder not in ("self", "cls", "super()"):
                yield node.lineno, f"{holder}.{node.attr} may be another package's; if it is not, rename it"


def _imported(module: str, tree: ast.Module) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            is_bare = isinstance(node, ast.Import) and any(each.name.startswith("meterseal") for each in node.names)
            if is_bare or getattr(node, "level", None):
                raise BuildError(f"{module} must import as in `from meterseal.package import name`")
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from ((node.lineno, name) for name in names if name.startswith("meterseal."))


def _members(tree: ast.AST) -> Iterator[str]:
    """What classes define: in their bodies, and by assigning to `self` or `cls`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [node.attr] * (ast.unparse(node.value) in ("self", "cls"))
        for each in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(each, ast.FunctionDef | ast.AsyncFunctionDef):
                yield each.name
            elif isinstance(each, ast.Assign | ast.AnnAssign):
                yield from (
                    name.id for name in ast.walk(each) if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
                )


def check(root: Path = ROOT / "host" / "meterseal") -> None:
    sources = Sources(root)
    found = [f"{sources.paths[name]}:{line}: {fault}" for name in sources.trees for line, fault in sources.faults(name)]
    if found:
        raise BuildError("\n".join(["private names are used outside their packages:", *found]))
