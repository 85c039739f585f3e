"""ARIA-128-GCM from the system's libcrypto, because `cryptography` has no ARIA."""

import ctypes
import sys
from collections.abc import Iterator
from ctypes import POINTER, byref, c_char_p, c_int, c_void_p
from functools import cache

from meterseal._errors import MetersealError

_GET_TAG, _SET_TAG = 0x10, 0x11
_NAMES = {
    "darwin": (
        "libcrypto.3.dylib",
        "/opt/homebrew/opt/openssl@3/lib/libcrypto.3.dylib",
        "/usr/local/opt/openssl@3/lib/libcrypto.3.dylib",
    ),
    "win32": ("libcrypto-3-x64.dll", "libcrypto-3.dll"),
}
_PROTOTYPES: dict[str, tuple[type | None, list[type]]] = {
    "EVP_aria_128_gcm": (c_void_p, []),
    "EVP_CIPHER_CTX_new": (c_void_p, []),
    "EVP_CIPHER_CTX_free": (None, [c_void_p]),
    "EVP_CIPHER_CTX_ctrl": (c_int, [c_void_p, c_int, c_int, c_char_p]),
    "EVP_CipherInit_ex": (c_int, [c_void_p, c_void_p, c_void_p, c_char_p, c_char_p, c_int]),
    "EVP_CipherUpdate": (c_int, [c_void_p, c_char_p, POINTER(c_int), c_char_p, c_int]),
    "EVP_CipherFinal_ex": (c_int, [c_void_p, c_char_p, POINTER(c_int)]),
}


def _candidates() -> Iterator[str]:
    yield from _NAMES.get(sys.platform, ("libcrypto.so.3", "libcrypto.so.1.1"))
    if sys.platform != "darwin":  # there it finds Apple's stub, which ends the process that loads it
        from ctypes.util import find_library  # last, because it starts other programs

        if name := find_library("crypto"):
            yield name


@cache
def _find() -> ctypes.CDLL | None:
    for name in _candidates():
        try:
            library = ctypes.CDLL(name)
            for symbol, (result, arguments) in _PROTOTYPES.items():
                function = getattr(library, symbol)
                function.restype, function.argtypes = result, arguments
        except (OSError, AttributeError):
            continue
        return library
    return None


class AriaGcm:
    def __init__(self, key: bytes, tag_size: int) -> None:
        library = _find()
        if library is None:
            raise MetersealError("ARIA needs a libcrypto that has it, and none was found; install OpenSSL 3 or use AES")
        self._library, self._key, self._tag_size = library, key, tag_size

    def encrypt(self, iv: bytes, plain: bytes, aad: bytes) -> bytes:
        tag = ctypes.create_string_buffer(self._tag_size)
        return (self._run(iv, plain, aad, tag, encrypt=True) or b"") + tag.raw

    def decrypt(self, iv: bytes, text: bytes, tag: bytes, aad: bytes) -> bytes | None:
        return self._run(iv, text, aad, ctypes.create_string_buffer(tag, self._tag_size), encrypt=False)

    def _run(
        self, iv: bytes, data: bytes, aad: bytes, tag: "ctypes.Array[ctypes.c_char]", encrypt: bool
    ) -> bytes | None:
        library, size, output = self._library, byref(c_int()), ctypes.create_string_buffer(len(data))
        context = library.EVP_CIPHER_CTX_new()  # one for each call, so that threads may share a key
        try:
            _check(context)
            _check(library.EVP_CipherInit_ex(context, library.EVP_aria_128_gcm(), None, self._key, iv, encrypt))
            if aad:
                _check(library.EVP_CipherUpdate(context, None, size, aad, len(aad)))
            if data:
                _check(library.EVP_CipherUpdate(context, output, size, data, len(data)))
            if not encrypt:
                _check(library.EVP_CIPHER_CTX_ctrl(context, _SET_TAG, len(tag), tag))
                return output.raw if library.EVP_CipherFinal_ex(context, output, size) > 0 else None
            _check(library.EVP_CipherFinal_ex(context, output, size))
            _check(library.EVP_CIPHER_CTX_ctrl(context, _GET_TAG, len(tag), tag))
            return output.raw
        finally:
            library.EVP_CIPHER_CTX_free(context)


def _check(outcome: int | None) -> None:
    if not outcome:
        raise MetersealError("libcrypto refused to run ARIA-GCM; check its configuration, or use AES")
