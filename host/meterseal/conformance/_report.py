"""What a run found."""

from dataclasses import dataclass
from typing import Literal
from xml.etree import ElementTree

from meterseal._text import blanked


@dataclass(frozen=True)
class Check:
    step: str
    expected: str
    got: str
    ok: bool


@dataclass(frozen=True)
class Result:
    id: str
    """ "local-1" to "local-20", and "remote-1" to "remote-3"."""
    clause: str
    title: str
    outcome: Literal["passed", "failed", "skipped"]
    message: str
    checks: tuple[Check, ...]
    seconds: float


@dataclass(frozen=True)
class Report:
    results: tuple[Result, ...]

    def _count(self, outcome: str) -> int:
        return sum(result.outcome == outcome for result in self.results)

    @property
    def passed(self) -> int:
        return self._count("passed")

    @property
    def failed(self) -> int:
        return self._count("failed")

    @property
    def skipped(self) -> int:
        return self._count("skipped")

    def junit_xml(self) -> bytes:
        counts = {"tests": len(self.results), "failures": self.failed, "errors": 0, "skipped": self.skipped}
        root = ElementTree.Element("testsuites")
        suite = ElementTree.SubElement(
            root, "testsuite", {name: str(n) for name, n in counts.items()}, name="meterseal"
        )
        for result in self.results:
            name = f"{result.id} {result.title}"
            case = ElementTree.SubElement(
                suite, "testcase", classname=result.clause, name=name, time=str(result.seconds)
            )
            if result.outcome != "passed":
                message = blanked(result.message)
                ElementTree.SubElement(case, "failure" if result.outcome == "failed" else "skipped", message=message)
        ElementTree.indent(root)
        return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
