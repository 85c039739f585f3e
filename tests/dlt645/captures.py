"""DL/T 645 frames that others wrote. The meters have other addresses here, and checksums to match."""

from collections import namedtuple

h = bytes.fromhex
Capture = namedtuple("Capture", "name address control raw")

CAPTURES = [
    # A logged request and its reply, in the public source of a Java head-end.
    Capture(
        "ciphered-trip",
        "111111111111",
        0x1C,
        h("FEFEFEFE68111111111111681C1CCB333333AB8967451E64F436A4F5830A0B3DFCB113771D0039DD8EB97D16"),
    ),
    Capture("done", "111111111111", 0x9C, h("FEFE68111111111111689C00D216")),
    # Constants in a client's public source.
    Capture("trip", "000000000042", 0x1C, h("68420000000000681C1035333333636363634D333333333333334A16")),
    Capture("allow-close", "000000000042", 0x1C, h("68420000000000681C1035333333636363634E333333333333334B16")),
    # A log of 376.1 pass-through, in public source.
    Capture("done", "000000000042", 0x9C, h("68420000000000689C00AE16")),
    Capture("ask-energy", "000000000042", 0x11, h("6842000000000068110433333433F416")),
    Capture("energy-678", "000000000042", 0x91, h("6842000000000068910833333433AB393333C216")),
    Capture("ask-status", "000000000042", 0x11, h("6842000000000068110436383337FF16")),
    Capture("status", "000000000042", 0x91, h("68420000000000689106363833373333E716")),
    # github.com/float12/WorkProjectsSVN, in the log 20251031log.txt.
    Capture("ask-clock", "000000000042", 0x11, h("FEFEFEFE684200000000006811043F3433370416")),
    # What a Qt reader's public source replays, probably recorded.
    Capture("address", "000000000042", 0x93, h("FEFE684200000000006893067533333333331F16")),
    Capture("no-data", "000000000042", 0xD1, h("FEFEFEFE6842000000000068D101351916")),
    Capture("time", "000000000042", 0x91, h("FEFEFEFE684200000000006891073534333765864BB316")),
    Capture("number", "000000000042", 0x91, h("FEFEFEFE6842000000000068910A35373337753333333333F716")),
    Capture("energy-23093", "000000000042", 0x91, h("FEFEFEFE6842000000000068910833333433C66335330916")),
    # The answers of a mock meter in public source, probably recorded.
    Capture("ask-address", "AAAAAAAAAAAA", 0x13, h("68AAAAAAAAAAAA681300DF16")),
    Capture("address", "000000000042", 0x93, h("684200000000006893067533333333331F16")),
    Capture("voltages", "000000000042", 0x91, h("6842000000000068910A333234358955323232322116")),
    Capture("ask-money", "000000000042", 0x11, h("684200000000006811043335C3338516")),
    Capture("no-data", "000000000042", 0xD1, h("6842000000000068D101351916")),
    # From public source, probably recorded. The end byte, 16, is also in the address.
    Capture("no-data", "000000160001", 0xD1, h("6801001600000068D10135EE16")),
    # A simulated meter: https://github.com/WKJay/DLT645/issues/10
    Capture("ask-voltage", "AAAAAAAAAAAA", 0x11, h("68AAAAAAAAAAAA68110433343435B116")),
    Capture("zero-volts", "AAAAAAAAAAAA", 0x91, h("68AAAAAAAAAAAA6891063334343533339916")),
    # Comments in public source.
    Capture("time-to-all", "999999999999", 0x08, h("6899999999999968080684554338394A4B16")),
    Capture("time-to-one", "111111111111", 0x08, h("6811111111111168080658734338394A0D16")),
    # Made up for unit tests in public source.
    Capture("more-records", "000000000042", 0x12, h("6842000000000068120534336336345D16")),
    Capture("more-voltage", "000000000042", 0x12, h("6842000000000068120533343435342D16")),
]
