"""The thesis's code tables, in English. Where it skips rows, so do we, and such a code is shown by its number."""

# Ministry of Environment: tables 4 to 9, and the note under table 18.

CHARGER_TYPES = {
    0x01: "car, DC fast", 0x02: "car, AC slow", 0x03: "car, wireless", 0x04: "car, AC fast",
    0x11: "bus, DC fast", 0x12: "bus, AC slow", 0x13: "bus, wireless", 0x14: "bus, AC fast",
    0x21: "two-wheeler, fast", 0x22: "two-wheeler, slow", 0x31: "car and bus, fast", 0xFF: "all equipment",
}  # fmt: skip

INSTRUCTIONS = {
    "A1": "status request", "B1": "mode request", "C1": "mode change", "D1": "resend request",
    "E1": "version information", "G1": "tariff download", "H1": "selling price request", "I1": "reset request",
    "K1": "data download", "L1": "operating hours", "M1": "energy request", "P1": "log request",
    "R1": "progress request", "S1": "key download", "T1": "parameter download", "U1": "installation request",
    "a1": "authorise", "b1": "status", "c1": "alarm", "d1": "start", "e1": "progress", "f1": "finish", "g1": "unplug",
    "h1": "installation", "i1": "unsent message", "j1": "tariff request", "k1": "key request",
    "l1": "parameter request", "m1": "download request", "r1": "version request", "s1": "day's close",
} | dict.fromkeys(("F1", "J1", "N1", "O1", "Q1", "n1", "o1", "p1", "q1"), "reserved")  # fmt: skip

MODES = {0: "operating", 1: "stopped", 2: "waiting", 3: "charging", 4: "maintenance", 5: "testing", 6: "power off"}

# What each bit says when it is 0. A healthy charger has them all at 1.
STATUS_BITS = {
    0: "door open", 1: "connector door open", 2: "modem error", 3: "UPS off", 4: "card reader error",
    5: "clock error", 6: "display error", 8: "input overvoltage", 9: "input overcurrent", 10: "output overvoltage",
    11: "output overcurrent", 12: "output short circuit", 13: "output earth fault", 15: "flood switch",
    16: "tilt switch", 19: "internal communication error", 20: "vehicle communication error", 21: "interlock error",
    22: "internal temperature", 23: "vehicle battery low", 24: "vehicle battery polarity", 25: "converter error",
    26: "input undervoltage", 27: "input frequency", 28: "input connection", 29: "meter communication error",
    30: "memory full", 31: "wake-up power error",
}  # fmt: skip

POWER_ON, SELF_TEST_PASSED = "1000", "1092"
ROUTINE_ALARMS = ("1001", "1004", "1005", "1006")
"""Table 18 has waiting and the doors in an ordinary charge, so they are no faults."""
ALARMS = {
    "1000": "power on", "1001": "waiting to charge", "1004": "front door open", "1005": "rear door open",
    "1006": "side door open", "1007": "input overvoltage", "1008": "input overcurrent", "1009": "output overvoltage",
    "1010": "output overcurrent", "1011": "output short circuit", "1012": "output earth fault",
    "1013": "emergency button", "1014": "flood sensor", "1015": "tilt sensor", "1016": "CRC error",
    "1017": "payment server timed out", "1018": "information system timed out", "1089": "vehicle relay welded",
    "1090": "vehicle BMS fault", "1091": "wake-up power failed", "1092": "self-test passed", "1093": "self-test failed",
}  # fmt: skip

ALARM_STATES = {0x31: "raised", 0x32: "cleared"}
END_REASONS = {1: "complete", 2: "stop-button", 3: "emergency-button", 4: "vehicle", 5: "fault", 7: "operator"}
RESULTS = {0x06: "accepted", 0x15: "refused"}

# KEPCO: tables 11 to 14.

KEPCO_COMMANDS = {
    0x10: "GLOB_STAT_PING", 0x11: "GLOB_INIT_START", 0x12: "GLOB_INIT_END", 0x13: "PAYM_STAT_INFO",
    0x14: "GLOB_TIME_SYNC", 0x15: "GLOB_CHARGE_CTL", 0x16: "GLOB_FAULT_EVENT", 0x22: "INFO_CHARGEUCOST_REQ",
    0x31: "EV_MEMB_CERT", 0x34: "EV_CHARGE_STAT", 0x35: "EV_CHARGE_END", 0x37: "GLOB_CARD_INFO",
    0x38: "GLOB_CARD_APRV", 0x71: "GLOB_FIRM_UPDATE", 0x72: "GLOB_CP_CONFIG",
}  # fmt: skip

REQUEST_KINDS = {1: "full", 2: "energy", 3: "money"}
PAYMENTS = {1: "credit-card", 2: "transit-card", 3: "postpaid", 4: "points", 5: "free"}
CHARGE_TYPES = {1: "charge", 2: "V2G", 3: "load-control"}
CHARGE_MODES = {1: "constant current", 2: "constant voltage", 3: "constant power"}
OUTLET_TYPES = {1: "AC slow, 5 pins", 2: "AC slow, 7 pins", 3: "CHAdeMO", 4: "AC three-phase", 5: "DC combo"}

KEPCO_ERRORS = {
    "P001": "bad emblem", "P002": "bad character set", "P003": "data part missing", "P004": "wrong number of fields",
    "P005": "unsupported protocol", "P006": "bad field format", "P007": "version mismatch",
    "P008": "header and data differ in length",
    "D001": "bad date", "D002": "bad time", "D003": "no control history", "D004": "no data area",
    "D005": "unregistered message ID", "D006": "charger does not support V2G", "D007": "bad status time",
    "D008": "bad card number", "D009": "bad vehicle number", "D021": "bad current amount", "D022": "bad current price",
    "D023": "bad fault type", "D024": "bad charging time", "D025": "bad expected end", "D026": "bad customer number",
    "D027": "bad authentication key", "D028": "nothing known for the authentication key", "D029": "invalid device ID",
    "D030": "no device with that ID", "D031": "charger is in a V2G state",
    "N001": "device not connected", "N002": "unapproved session", "N003": "operating system not open",
    "N004": "unapproved IP address",
}  # fmt: skip

KEPCO_STATES = dict(enumerate((
    "not connected", "waiting", "in use", "connector plugged in", "choosing options", "card pre-approved", "cancelled",
    "charging", "complete", "paused", "paying", "connector unplugged",
    "V2G", "V2G complete", "V2G paused", "V2G connector unplugged", "testing", "maintenance", "load limited",
    "fault", "delay in cancelling", "delay in charging", "delay in stopping", "payment error",
    "card error while unplugging", "delay in unplugging",
)))  # fmt: skip

# These two are not in the thesis. They are what one maker's firmware sends.
KEPCO_RETURNS = {
    0x41: "ack", 0x42: "begin", 0x43: "complete", 0x44: "data", 0x45: "error", 0x46: "fail", 0x4D: "message",
    0x4E: "next", 0x50: "push", 0x52: "request", 0x58: "no", 0x59: "yes",
}  # fmt: skip
KEPCO_END_REASONS = {1: "complete", 2: "stop-button", 3: "fault"}

# GS Caltex: tables 15 to 17.

DEVICE_TYPES = {0x01: "car, fast", 0x02: "car, slow", 0x31: "energy storage", 0x32: "fuel cell", 0x33: "solar"}
GS_TYPES = {1: "periodic", 2: "request", 3: "response", 4: "event", 5: "alarm", 6: "on-demand"}
GS_CODES = {
    0x11: ("status", "periodic"), 0x12: ("status-request", "request"), 0x13: ("power-on", "event"),
    0x14: ("awaiting-connector", "event"), 0x21: ("device-key", "request"), 0x22: ("device-signature", "request"),
    0x23: ("authorise", "request"), 0x31: ("start", "request"), 0x32: ("progress", "periodic"),
    0x33: ("finish", "event"), 0x34: ("discharge-start", "request"), 0x35: ("discharge-progress", "periodic"),
    0x36: ("discharge-finish", "event"), 0x41: ("points-balance", "request"), 0x42: ("payment", "event"),
    0x51: ("alarm", "alarm"), 0x61: ("set-time", "on-demand"), 0x62: ("reset", "on-demand"), 0x71: ("log", "request"),
    0x72: ("version", "request"), 0x81: ("current-tariff", "request"), 0x82: ("tariff", "request"),
    0x83: ("discharge-tariff", "request"),
}  # fmt: skip
