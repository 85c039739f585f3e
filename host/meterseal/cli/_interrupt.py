"""Ctrl-C ends a command with status 130 and no traceback, wherever it strikes."""

import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

_HOOKS = ((sys, "excepthook"), (sys, "unraisablehook"), (threading, "excepthook"))


def guarded(command: Callable[[], int], *, exiting: bool) -> int:
    """Signal handlers and hooks are put back, unless the process is `exiting`: then Ctrl-C just ends it."""
    if threading.current_thread() is not threading.main_thread():
        return command()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    hooks = [getattr(*each) for each in _HOOKS]
    running, struck = True, False

    def interrupt(*_: object) -> None:
        nonlocal struck
        struck = True
        for each in _HOOKS:  # whatever fails from here on, in any thread, fails because it was cut short
            setattr(*each, unreported)
        if running:
            raise KeyboardInterrupt

    def unreported(error: object, *_: object) -> None:
        # Python drops an exception in a destructor or a weak reference's callback, so raise it at the next call.
        if running and getattr(error, "exc_type", None) is KeyboardInterrupt:
            sys.setprofile(again)

    def again(frame: FrameType, event: str, _: object) -> None:
        if event in ("call", "c_call") and frame.f_code is not unreported.__code__:
            sys.setprofile(None)
            interrupt()

    try:
        if handlers[signal.SIGINT] is signal.default_int_handler:  # a background job goes on ignoring it
            signal.signal(signal.SIGINT, interrupt)
            if exiting:
                handlers[signal.SIGINT] = signal.SIG_DFL
        status = command()
        if exiting and sys.stdout:
            with suppress(OSError):  # Python tries again at exit, and reports it
                sys.stdout.flush()
        return status
    except BaseException as error:
        if struck or isinstance(error, KeyboardInterrupt):  # C extensions turn it into errors of their own
            return 130
        raise
    finally:
        running = False
        for number, handler in handlers.items():
            if handler is not None:
                signal.signal(number, handler)
        if not exiting:
            for each, hook in zip(_HOOKS, hooks, strict=True):
                setattr(*each, hook)
