"""Which of a worker's files a rollout may name as a serial line, and whose turn it is on one."""

import os
import re
import sys
import threading
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from meterseal._errors import LinkError, MetersealError
from meterseal._line_names import SERIAL_DEFAULT, SerialName, parse_name

_WINDOWS = re.compile(r"(\\\\\.\\)?COM[0-9]{1,3}", re.IGNORECASE)
# Not the consoles (tty, tty1), the kernel's log (ttyprintk), or the terminal windows of macOS (ttys001).
_POSIX = re.compile(r"/dev/(tty(?!printk|s[0-9]{3})[A-Za-z.][^/]*|cu[.a][^/]+|rfcomm[0-9]+|pts/[0-9]+)")

_turns: dict[str, threading.Lock] = {}


def turn_on(line: str) -> AbstractContextManager[object]:
    """A port opens only once. Gateways' limits miss meters that share it across rollouts, or under several names."""
    with suppress(MetersealError):  # the attempt reports a bad line
        name = parse_name(line, SERIAL_DEFAULT)
        if isinstance(name, SerialName) and _is_serial_port(name.port):
            port = name.port.upper().rpartition("\\")[2] if sys.platform == "win32" else os.path.realpath(name.port)
            return _turns.setdefault(port, threading.Lock())
    return nullcontext()


def check_line(line: str) -> None:
    """Goes by the name, since merely opening some files does harm: a watchdog, say, or a share on another machine."""
    name = parse_name(line, SERIAL_DEFAULT)
    if isinstance(name, SerialName) and not _is_serial_port(name.port):
        # The same words for a file that is missing, or the database would learn which files a worker has.
        raise LinkError(f"cannot open serial:{name.port}: this worker has no such serial port")


def _is_serial_port(port: str) -> bool:
    if sys.platform == "win32":
        return bool(_WINDOWS.fullmatch(port))
    with suppress(OSError, ValueError):
        path = Path(os.path.realpath(port))
        return bool(_POSIX.fullmatch(str(path))) and path.is_char_device() and not _has_session(path.stat().st_rdev)
    return False


def _has_session(device: int) -> bool:
    """Whether it is the controlling terminal of a process, as far as Linux shows them. Someone may be typing there."""
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError, ValueError, IndexError):
            if int(status.read_bytes().rpartition(b")")[2].split()[4]) == device:
                return True
    return False
