"""Today's code offers all that each release did. tests/test_docs.py runs the releases' manuals."""

import importlib.util
import inspect
import sys
from types import SimpleNamespace
from typing import Annotated, Literal

import pytest
import typer

from tests.released import compare, json_keys, surface
from tests.support import RELEASED

each_release = pytest.mark.parametrize("release", sorted(RELEASED.glob("[0-9]*")), ids=lambda path: path.name)


@each_release
def test_no_name_parameter_or_flag_is_lost(release):
    released = surface.loads((release / "surface.txt").read_text(encoding="utf-8"))
    lost = compare.losses(released, surface.current())
    assert not lost, "\n".join(lost)


@each_release
def test_no_json_key_is_lost(release, tmp_path):
    released = json_keys.loads((release / "json.txt").read_text(encoding="utf-8"))
    lost = json_keys.losses(released, json_keys.run([command for command, _ in released], tmp_path))
    assert not lost, "\n".join(lost)


def test_the_record_of_the_first_release_is_whole():
    assert len(surface.loads((RELEASED / "1/surface.txt").read_text(encoding="utf-8"))) == 1412
    assert sum(len(keys) for _, keys in json_keys.loads((RELEASED / "1/json.txt").read_text(encoding="utf-8"))) == 456


def losses(old, new):
    """By way of the text, as for a real release."""
    return compare.losses(surface.loads(surface.dumps(old)), new)


@pytest.fixture
def changed(tmp_path, monkeypatch):
    """What is lost between two sources of a module. The second lies in another module, as after a move."""

    def of_source(name, source):
        path = tmp_path / f"{name}.py"
        imports = "import abc, enum\nfrom dataclasses import dataclass, field\nfrom typing import Literal\n"
        path.write_text(imports + source)
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return surface.of_names(
            {f"m.{key}": getattr(module, key) for key in ("f", "g", "A", "B") if key in vars(module)}
        )

    return lambda old, new: losses(of_source("before", old), of_source("after", new))


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ("a, b", "a", ["has lost the parameter b"]),
        ("a", "b", ["has lost the parameter a", "now needs b"]),
        ("a=1", "**options", ["has lost the parameter a"]),
        ("a, b, /", "a, /", ["has lost the parameter b"]),
        ("a, b=1", "a, c=1, b=1", ["no longer takes b at position 2"]),
        ("a", "*, a", ["no longer takes a at position 1"]),
        ("a", "a, /", ["no longer takes a by name"]),
        ("a='x; y'", "a='x'", [r"has changed the default of a from 'x\x3b y' to 'x'"]),
        ("*, a=None", "*, a", ["has changed the default of a from None to none at all"]),
        ("a=min", "a=max", ["has changed the default of a from <min> to <max>"]),
        ("a", "a, b", ["now needs b"]),
        ("", "*, b", ["now needs b"]),
        ("*items", "", ["no longer takes *items"]),
        ("**options", "*items", ["no longer takes **options"]),
        ("*items", "a=1, *items", ["has put a before *items"]),
        ("a", "a, b=1, *, c=2", []),
        ("a, b", "a, b=1", []),
        ("a, *, b=1, c=2", "a, c=2, *, b=1", []),
        ("a, /, *items", "b, *others", []),
        ("a: bytes", "a: bytes | str", []),
    ],
)
def test_changes_to_parameters(changed, old, new, lost):
    assert changed(f"def f({old}): ...", f"def f({new}): ...") == [f"m.f() {each}" for each in lost]
    methods = (f"class A:\n def run(self, {words}): ..." for words in (old, new))
    assert changed(*methods) == [f"m.A.run() {each}" for each in lost]


EMPTY = "class A: ..."
METHOD = "class A:\n def run(self): ..."
ATTRIBUTE = "class A:\n def __init__(self): self.size, self._own = 1, 2"
PROPERTY = "class A:\n @property\n def size(self): ..."
SETTER = PROPERTY + "\n @size.setter\n def size(self, value): ..."
FIELDS = "@dataclass\nclass A:\n a: int\n b: list = field(default_factory=list)"
ENUM = "class A(enum.IntEnum):\n ONE = 1\n TWO = 2"
ABSTRACT = "class A(abc.ABC):\n @abc.abstractmethod\n def run(self): ..."


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def f(): ...", "def g(): ...", "m.f() is gone"),
        (EMPTY, "class B: ...", "m.A is gone"),
        (METHOD, METHOD.replace("run", "_run"), "m.A.run() is gone"),
        (METHOD.replace("A", "_Base") + "\nclass A(_Base): ...", EMPTY, "m.A.run() is gone"),
        (METHOD.replace("run", "__enter__"), EMPTY, "m.A.__enter__ is gone"),
        (METHOD.replace(" def", " @classmethod\n def"), METHOD, "m.A.run is gone"),
        (EMPTY, "class A:\n def __init__(self, a): ...", "m.A() now needs a"),
        (ATTRIBUTE, EMPTY, "m.A.size is gone"),
        (ATTRIBUTE, PROPERTY, "m.A.size has lost `settable`"),
        (PROPERTY, PROPERTY.replace(" @property\n", ""), "m.A.size is gone"),
        (FIELDS, FIELDS.replace("b:", "c:"), "m.A.b is gone"),
        (FIELDS, FIELDS.replace("=list", "=dict"), "m.A() has changed the default of b from [] to {}"),
        (FIELDS, FIELDS.replace("@dataclass", "@dataclass(frozen=True)"), "m.A.a has lost `settable`"),
        (ENUM, ENUM.replace("TWO", "PAIR"), "m.A.TWO is gone"),
        (ENUM, ENUM.replace("2", "3"), "m.A.TWO has lost `value 2`"),
        (ENUM, ENUM.replace("IntEnum", "Enum"), "m.A has lost `is int`"),
        (EMPTY + "\nclass B(A): ...", EMPTY + "\nclass B: ...", "m.B has lost `is A`"),
        ("class A(ValueError): ...", "class A(Exception): ...", "m.A has lost `is ValueError`"),
        (METHOD, ABSTRACT, "m.A now needs run"),
        ("A = Literal['x', 'y']", "A = Literal['x']", "m.A has lost `allows 'y'`"),
    ],
    ids=lambda text: text if text.startswith("m.") else "",
)
def test_a_lost_name_is_named(changed, old, new, message):
    lost = changed(old, new)
    assert any(line.startswith(message) for line in lost), lost


@pytest.mark.parametrize(
    ("old", "new"),
    [
        pytest.param(METHOD, METHOD, id="class moved"),
        pytest.param(METHOD, METHOD.replace("A", "_Base") + "\nclass A(_Base): ...", id="method moved to a base"),
        pytest.param(EMPTY, METHOD + "\ndef f(a): ...", id="more names"),
        pytest.param("class _Base: ...\nclass A(_Base): ...", EMPTY, id="private base gone"),
        pytest.param(ATTRIBUTE, SETTER, id="attribute to property"),
        pytest.param(FIELDS, FIELDS + "\n c: int = 0", id="optional field"),
        pytest.param(ENUM, ENUM + "\n THREE = 3", id="more members"),
        pytest.param(ABSTRACT, METHOD, id="no longer abstract"),
        pytest.param("A = Literal['x']", "A = Literal['y', 'x']", id="more values"),
    ],
)
def test_what_may_change_in_a_module(changed, old, new):
    assert changed(old, new) == []


def option(kind, *flags, **settings):
    return Annotated[kind, typer.Option(*flags, **settings)]


REQUIRED = inspect.Parameter.empty
COMMAND = {
    "image": (str, REQUIRED),
    "target": (str, REQUIRED),
    "card": (option(str, "--card", "-c"), REQUIRED),
    "suite": (option(Literal["aes", "sm4"]), "aes"),
    "home": (option(str, envvar="HOME_A"), "."),
    "only": (option(list[str] | None), None),
    "json": (option(bool, "--json"), False),
}


def tool(parameters, name="read"):
    """The surface of `tool card read`. A parameter of None is left out."""

    def function(**_): ...

    function.__signature__ = inspect.Signature(
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, annotation=each[0], default=each[1])
        for key, each in parameters.items()
        if each
    )
    app, group = typer.Typer(add_completion=False), typer.Typer()
    group.command(name)(function)
    app.add_typer(group, name="card")
    return surface.of_command(typer.main.get_command(app), "tool")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"json": None}, "--json is gone"),
        ({"json": (option(bool, "--as-json"), False)}, "--json is gone"),
        ({"json": (option(str, "--json"), "")}, "--json has lost `flag`"),
        ({"card": (option(str, "--card"), REQUIRED)}, "-c is gone"),
        ({"image": None}, "IMAGE is gone"),
        ({"image": None, "last": (str, REQUIRED)}, "TARGET has lost `argument 2`"),
        ({"suite": (option(Literal["aes", "sm4"]), "sm4")}, "--suite has lost `default 'aes'`"),
        ({"suite": (option(Literal["aes", "des"]), "aes")}, "--suite has lost the choice sm4"),
        ({"suite": (option(Literal["aes", "sm4"]), REQUIRED)}, "now needs --suite"),
        ({"home": (option(Literal["."], envvar="HOME_A"), ".")}, "--home now takes only ."),
        ({"home": (option(str, envvar="HOME_B"), ".")}, "--home has lost `reads HOME_A`"),
        ({"only": (option(str | None), None)}, "--only has lost `repeats`"),
        ({"key": (option(str), REQUIRED)}, "now needs --key"),
        ({"third": (str, REQUIRED)}, "now needs THIRD"),
    ],
)
def test_a_lost_flag_is_named(change, message):
    lost = losses(tool(COMMAND), tool(COMMAND | change))
    assert any(line.startswith(f"tool card read {message}") for line in lost), lost


def test_a_lost_command_is_named():
    assert "tool card read is gone" in losses(tool(COMMAND), tool(COMMAND, name="show"))


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"key": (option(str), "")}, id="optional flag"),
        pytest.param({"third": (Annotated[str, typer.Argument()], "")}, id="optional argument"),
        pytest.param({"card": (option(str, "--card", "-c"), "sim:")}, id="no longer required"),
        pytest.param({"card": (option(str, "--chip", "--card", "-c"), REQUIRED)}, id="another spelling"),
        pytest.param({"suite": (option(Literal["des", "sm4", "aes"]), "aes")}, id="more choices"),
        pytest.param({"suite": (option(str), "aes")}, id="any value"),
        pytest.param({"home": (option(str, envvar=["HOME_B", "HOME_A"]), ".")}, id="another variable"),
    ],
)
def test_what_may_change_in_a_command(change):
    assert losses(tool(COMMAND), tool(COMMAND | change)) == []


def test_a_lost_fixture_is_named():
    old, new = (SimpleNamespace(made=pytest.fixture(name=name)(lambda: None)) for name in ("esam", "chip"))
    assert losses(surface.of_fixtures(old), surface.of_fixtures(new)) == ["fixture esam is gone"]


def test_a_lost_json_key_is_named_and_a_new_one_passes():
    old = [("show --json", sorted(json_keys.paths({"ok": True, "cards": [{"serial number": 1, "type": 2}]})))]
    new = [("show --json", json_keys.paths({"ok": False, "more": 1, "cards": [{"serial number": 3}]}))]
    assert json_keys.losses(json_keys.loads(json_keys.dumps(old)), new) == ["`show --json` has lost .cards[].type"]
