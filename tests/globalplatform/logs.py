"""Secure channels that other loaders opened, under default or example keys."""

from collections import namedtuple

h = bytes.fromhex
# `steps` pairs each command with the data of its reply. `session_mac` is None where the log does not show it.
Log = namedtuple("Log", "enc mac session_mac steps")
_DEFAULT = bytes(range(0x40, 0x50))

LOGS = [
    # SCP02 on a physical card: github.com/martinpaljak/GlobalPlatformPro/issues/259
    Log(
        enc=_DEFAULT,
        mac=_DEFAULT,
        session_mac=h("BDD3B922E3DAAB7C361DFDAA9EE8C019"),
        steps=[
            (h("8050000008EBB5B44D3599715700"), h("00009326519195994079010200BEAFB62D5028FAFBDBDDA508739DC5")),
        ],
    ),
    # SCP02 with i=55: GPShell's output in a public tutorial.
    Log(
        enc=h("4953445F4F54415F4B5332305F4B4943"),
        mac=h("4953445F4F54415F4B5332305F4B4944"),
        session_mac=None,
        steps=[
            (h("8050200008062DD8D53DF6221400"), h("000000000000000000002002003C5EC94454B9315A557E87AA7D4D05")),
            (h("84820100103ACF97BF22829F1AA969AE772214E780"), b""),
            (h("84F280020A4F00E241C013ABA1DAF9"), h("E3164F08A0000001510000009F70020F01C5039AFE80EA00")),
        ],
    ),
    # SCP03 with i=00, probably simulated: GlobalPlatformPro's output in a public repository.
    Log(
        enc=_DEFAULT,
        mac=_DEFAULT,
        session_mac=h("6DCB44C6DF9A87149718EC82D8E4EC17"),
        steps=[
            (h("80500000081A64136201DDD97A00"), h("0000000000000000000000030055CDE7E4626803CAB7B487F114656600")),
            (h("84820100103F7FC26EBF917A65E51C4F8B64AF152F"), b""),
            (h("84F280020A4F00F949C917979BB41900"), h("E3114F08A0000001510000009F700101C50100")),
            (
                h("84F240020A4F007F16CCD015991C4600"),
                h("E31E4F0A4A43416C675465737431C4094A43416C67546573749F700107C50100"),
            ),
            (h("84F210020A4F0088C4CDFFED512AF900"), h("E31B4F094A43416C67546573749F700101840A4A43416C675465737431")),
        ],
    ),
]
