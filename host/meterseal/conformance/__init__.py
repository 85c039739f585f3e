"""The 23 acceptance tests of section 9 of the State Grid text, for the reference meter or for yours."""

from meterseal.conformance._operator import OperatorRig
from meterseal.conformance._report import Check, Report, Result
from meterseal.conformance._rig import NotPossible, Reading, Rig, Verdict
from meterseal.conformance._run import check_meter, check_reference

__all__ = [
    "Check",
    "NotPossible",
    "OperatorRig",
    "Reading",
    "Report",
    "Result",
    "Rig",
    "Verdict",
    "check_meter",
    "check_reference",
]
