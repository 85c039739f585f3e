"""What a release offers to programs, and the record of it that later code is held to.

At a release, in its checkout, write the next folder. Never change an earlier one.

    python -m tests.released.surface tests/released/2

A surface maps each subject to its facts. In surface.txt that is one line, `subject: fact; fact`. The facts of a
subject that ends in `()` are its parameters, as Python writes them.
"""

import ast
import dataclasses
import inspect
import pkgutil
import re
import sys
import tempfile
import textwrap
import typing
from enum import Enum
from importlib import import_module, metadata
from pathlib import Path

import pytest
import typer

import meterseal
import meterseal.cli
from tests import manual
from tests.released import json_keys

# Private by its name, but the first manual offered it.
ALSO_PUBLIC = ["meterseal._link.LocalLink"]
SPECIAL_METHODS = {"__bytes__", "__contains__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
PACKAGE = Path(meterseal.__file__).parent


def current():
    # The release, whose surface this also lists, keeps its commands in the package itself.
    command = typer.main.get_command(getattr(meterseal.cli, "_app", None) or import_module("meterseal.cli._tree").app)
    return of_names(public_names()) | of_fixtures(plugin()) | of_command(command, "meterseal") | of_environment()


def dumps(surface):
    return "".join(f"{subject}: {'; '.join(facts)}".rstrip() + "\n" for subject, facts in surface.items())


def loads(text):
    lines = (line.partition(":") for line in text.splitlines())
    return {subject: facts.strip().split("; ") if facts else [] for subject, _, facts in lines}


def public_names():
    found = [module.name for module in pkgutil.walk_packages(meterseal.__path__, "meterseal.")]
    modules = [import_module(name) for name in ["meterseal", *found] if "._" not in name]
    names = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    for path in ALSO_PUBLIC:
        module, _, name = path.rpartition(".")
        names[path] = getattr(import_module(module), name)
    return names


def of_names(names):
    surface = {}
    for path, value in names.items():
        if inspect.isclass(value):
            surface |= _of_class(path, value, names)
        elif typing.get_origin(value) is typing.Literal:
            surface[path] = [f"allows {choice!r}" for choice in typing.get_args(value)]
        elif inspect.isroutine(value):
            surface[f"{path}()"] = _parameters(value)
        else:
            surface[path] = [f"value {_shown(value)}"]
    return surface


def _of_class(path, cls, names):
    """A base goes by its public name, so neither its module nor a private base between the two matters."""
    bases = cls.__mro__[1:-1]
    public = {name.rpartition(".")[2] for name, value in names.items() if any(value is base for base in bases)}
    public |= {base.__name__ for base in bases if base.__module__ == "builtins"} - {"BaseException"}
    facts = ["class", *(f"is {name}" for name in sorted(public))]
    facts += ["dataclass"] * dataclasses.is_dataclass(cls)
    surface = {path: facts + [f"needs {name}" for name in sorted(getattr(cls, "__abstractmethods__", ()))]}
    if issubclass(cls, Enum):
        surface |= {f"{path}.{name}": [f"value {member.value!r}"] for name, member in cls.__members__.items()}
    elif inspect.isfunction(cls.__new__) or (inspect.isfunction(cls.__init__) and typing.Protocol not in cls.__bases__):
        surface[f"{path}()"] = _parameters(cls)
    elif cls.__init__ is object.__init__:
        surface[f"{path}()"] = []
    package = cls.__module__.partition(".")[0]
    ours = [each for each in cls.__mro__ if each.__module__.partition(".")[0] == package]
    assigned = {name for each in ours for name in _assigned(each)}
    declared = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each))}
    for name in sorted(assigned | declared):
        is_public = not name.startswith("_") or name in SPECIAL_METHODS or name == "__call__"
        if is_public and f"{path}.{name}" not in surface:
            surface |= _of_member(f"{path}.{name}", cls, name, name in assigned)
    return surface


def _of_member(path, cls, name, is_assigned):
    member = inspect.getattr_static(cls, name, None)
    if name in SPECIAL_METHODS:
        return {path: ["method"]}
    if isinstance(member, classmethod | staticmethod):
        return {path: ["class method"], f"{path}()": _parameters(getattr(cls, name))}
    is_field = name in getattr(cls, "__dataclass_fields__", ())
    if inspect.isfunction(member) and not is_field:
        return {f"{path}()": _parameters(member.__get__(cls))}
    if isinstance(member, property):
        settable = member.fset is not None
    else:
        settable = not cls.__dataclass_params__.frozen if is_field else is_assigned
    return {path: ["attribute"] + ["field"] * is_field + ["settable"] * settable}


def _assigned(cls):
    """What the methods of a class set on `self`."""
    try:
        source = textwrap.dedent(inspect.getsource(cls))
    except OSError:  # made by a call, as namedtuple does
        return set()
    nodes = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute))
    return {node.attr for node in nodes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"}


def _parameters(function):
    parameters = [each for each in inspect.signature(function).parameters.values() if not _is_private(each)]
    fields = getattr(function, "__dataclass_fields__", {})
    kinds, words = [each.kind for each in parameters], []
    for at, each in enumerate(parameters):
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        default = _default(fields[each.name]) if repr(each.default) == "<factory>" else each.default
        words.append(stars + each.name + ("" if default is each.empty else f"={_shown(default)}"))
        if each.kind is each.POSITIONAL_ONLY and each.POSITIONAL_ONLY not in kinds[at + 1 :]:
            words.append("/")
    return words


def _is_private(parameter):
    return parameter.name.startswith("_") and parameter.default is not parameter.empty


def _default(field):
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()


def _shown(value):
    """The same in every process, and wherever the value is defined."""
    if isinstance(value, Enum):
        return _shown(value.value)
    if isinstance(value, Path):
        return repr(value.as_posix())
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(_shown, value))) + "}"
    if dataclasses.is_dataclass(value) and not inspect.isclass(value):
        changed = (field.name for field in dataclasses.fields(value) if getattr(value, field.name) != _default(field))
        return f"{type(value).__name__}({', '.join(f'{name}={_shown(getattr(value, name))}' for name in changed)})"
    if callable(value):
        name = getattr(value, "__name__", "_")
        return "<callable>" if name.startswith(("_", "<")) else f"<{name}>"
    return re.sub(r"^<.* at 0x\w+>$", "<object>", repr(value)).replace(";", r"\x3b")


def plugin():
    (entry,) = metadata.entry_points(group="pytest11", name="meterseal")
    return entry.load()


def of_fixtures(module):
    kind = type(pytest.fixture(lambda: None))
    return {f"fixture {value.name}": [] for value in vars(module).values() if isinstance(value, kind)}


def of_command(command, path):
    surface, position = {path: ["command"]}, 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            spellings, facts = [parameter.name.upper()], [f"argument {position}"]
        else:
            spellings, facts = parameter.opts, ["flag" if parameter.is_flag else "option"]
        if parameter.required:
            surface[path].append(f"needs {'/'.join(spellings)}")
        else:
            facts.append(f"default {_shown(parameter.default)}")
        facts += ["repeats"] * (parameter.multiple or parameter.nargs == -1)
        variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar or ()
        facts += [f"reads {variable}" for variable in variables]
        kind = getattr(parameter, "type_descriptor", None) or parameter.type  # by the version of typer
        if choices := getattr(kind, "choices", None):
            facts.append("one of " + " ".join(str(getattr(choice, "value", choice)) for choice in choices))
        surface |= {f"{path} {spelling}": facts for spelling in spellings}
        surface |= {f"{path} {spelling}": [*facts, "turns off"] for spelling in parameter.secondary_opts}
    if hasattr(command, "list_commands"):
        context = typer.Context(command)
        for name in command.list_commands(context):
            surface |= of_command(command.get_command(context, name), f"{path} {name}")
    return surface


def of_environment():
    """Variables that no option declares, such as those for secrets, show only as strings in the source."""
    source = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    return {f"variable {name}": [] for name in sorted(set(re.findall(r'"(METERSEAL_\w+)"', source)))}


def write(folder):
    """The surface, the JSON keys and the manual's programs, all from the checkout that meterseal is imported from."""
    (folder / "manual").mkdir(parents=True)
    (folder / "surface.txt").write_text(dumps(current()), encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        keys = json_keys.run(json_keys.SCRIPT, Path(scratch))
    (folder / "json.txt").write_text(json_keys.dumps(keys), encoding="utf-8")
    for page in manual.pages(PACKAGE.parents[1]):
        fenced = [f"```{kind}\n{block}```\n" for kind in manual.LANGUAGES for block in manual.blocks(page, kind)]
        if fenced:
            (folder / "manual" / f"{page.stem}.txt").write_text("\n".join(fenced), encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
