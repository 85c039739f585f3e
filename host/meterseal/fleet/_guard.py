"""Keeps DBOS from running, or printing, whatever its tables say.

DBOS unpickles any row that is marked `py_pickle`, whichever serializer it was given, and has no switch for that. All
such rows go through one class, so we take its pickle away for as long as we use DBOS. `pickle` itself is left alone.
"""

import base64
import logging
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from dbos import DBOSPortableJSONSerializer

from meterseal._errors import MetersealError
from meterseal._text import printable

_READERS = ("deserialize_args", "deserialize_value", "deserialize_exception")
_LOADERS_OF_CODE = {"pickle", "_pickle", "cloudpickle", "dill", "jsonpickle", "marshal", "shelve"}

_mutex = threading.Lock()
_undo = ExitStack()
_users = 0


class _PickleRefused(MetersealError):
    pass


def _refuse(*_: object, **__: object) -> None:
    raise _PickleRefused("the database holds a pickle, which is never loaded; find out who wrote it")


def _whole_arguments(read: Callable[..., Any], *row: object) -> Any:
    """DBOS would count a workflow without them as running for ever: it would hold a place, and the worker's exit."""
    inputs = read(*row)
    if not (isinstance(inputs, dict) and "args" in inputs and isinstance(inputs.get("kwargs"), dict)):
        raise MetersealError("a workflow's arguments are damaged in the database")
    return inputs


def cause(error: BaseException) -> str:
    """One short line, for an error that may quote a row."""
    text = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    return printable(text[:300]) or type(error).__name__


def _one_line(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    text = printable(record.getMessage().partition("\n")[0][:300])
    record.msg, record.args = f"{text.rstrip(': ')}: {cause(error)}" if error else text, None
    record.exc_info = record.exc_text = None
    return True


def _origin(value: object) -> str:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0]
    return str(getattr(value, "__module__", "")).partition(".")[0] if callable(value) else ""


def _refuses_pickles(serialization: Any) -> bool:
    harmless = base64.b64encode(pickle.dumps(None)).decode()
    for reader in _READERS:
        with suppress(_PickleRefused):
            getattr(serialization, reader)(harmless, "py_pickle", DBOSPortableJSONSerializer())
            return False
    modules = [module for name, module in sys.modules.copy().items() if name.partition(".")[0] == "dbos"]
    return not any(_origin(value) in _LOADERS_OF_CODE for module in modules for value in vars(module).copy().values())


def _install() -> None:
    """These are DBOS's internals, so nothing is taken on trust: a DBOS that differs is not used."""
    with suppress(Exception):
        serialization: Any = import_module("dbos._serialization")
        core: Any = import_module("dbos._core")
        _undo.callback(setattr, serialization, "pickle", serialization.pickle)
        # It must still write them: that is how it records the failure of a row with this mark.
        serialization.pickle = SimpleNamespace(dumps=pickle.dumps, loads=_refuse)
        _undo.callback(setattr, core, "deserialize_args", core.deserialize_args)
        core.deserialize_args = partial(_whole_arguments, core.deserialize_args)
        if _refuses_pickles(serialization):
            logging.getLogger("dbos").addFilter(_one_line)
            _undo.callback(logging.getLogger("dbos").removeFilter, _one_line)
            return
    _undo.close()
    raise MetersealError("this DBOS cannot be kept from running code from its database; pip install 'dbos==3.9.*'")


@contextmanager
def guarded() -> Iterator[None]:
    """Every use of DBOS is inside this. It holds for all threads, until the last user leaves."""
    global _users
    with _mutex:
        if not _users:
            _install()
        _users += 1
    try:
        yield
    finally:
        with _mutex:
            _users -= 1
            if not _users:
                _undo.close()


@contextmanager
def calling_dbos() -> Iterator[None]:
    """Guarded, and whatever DBOS raises over a row that it did not expect becomes a plain error."""
    with guarded():
        try:
            yield
        except MetersealError:
            raise
        except Exception as error:
            raise MetersealError(f"cannot use DBOS's tables in the database: {cause(error)}") from error
