"""A result as JUnit XML: one test case per measurement, and one for the verdict."""

import re
from xml.etree import ElementTree

from reports.digits import format_limits
from reports.result import Result
from reports.verdicts import Verdict

# JUnit knows no "inconclusive". It must not look like a pass, nor like a failed unit.
_TAGS = {
    Verdict.FAIL: "failure",
    Verdict.INCONCLUSIVE: "error",
    Verdict.ERROR: "error",
    Verdict.UNJUDGED: "skipped",
}

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def junit_xml(result: Result) -> str:
    p = result.provenance
    cases = [("verdict", result.verdict, " ".join(result.reasons), "\n".join(result.warnings))]
    for m in result.measurements:
        stated = f"{' ± '.join(filter(None, m.digits()))} {m.unit}".rstrip()
        limits = format_limits(m.low, m.high) or "none"
        cases.append((m.name, m.verdict, m.reason or "no limit", f"{stated} (limits: {limits})"))
    tags = [_TAGS.get(verdict) for _, verdict, _, _ in cases]
    totals = {
        "tests": str(len(cases)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
        "time": f"{(p.finished - p.started).total_seconds():.3f}",
    }
    root = ElementTree.Element("testsuites", totals, name="imubench")
    name = f"{p.procedure} {p.unit}{' (simulated)' if p.simulated else ''}"
    suite = ElementTree.SubElement(root, "testsuite", totals, name=name, skipped=str(tags.count("skipped")))
    suite.set("timestamp", f"{p.started:%Y-%m-%dT%H:%M:%S}")
    properties = ElementTree.SubElement(suite, "properties")
    facts = {
        "id": result.id,
        "run": p.run,
        "unit": p.unit,
        "lot": p.lot,
        "station": p.station,
        "socket": p.socket,
        "bin": result.bin,
        "revision": result.revision.sentence() if result.revision else None,
    }
    for key, value in {**facts, "rule": result.rule, "simulated": str(p.simulated).lower()}.items():
        if value:
            ElementTree.SubElement(properties, "property", name=key, value=str(value))
    for name, verdict, message, output in cases:
        case = ElementTree.SubElement(suite, "testcase", classname=f"{p.procedure}.{p.unit}", name=name)
        if verdict in _TAGS:
            ElementTree.SubElement(case, _TAGS[verdict], type=verdict.value, message=message)
        if output:
            ElementTree.SubElement(case, "system-out").text = output
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    return f'<?xml version="1.0" encoding="utf-8"?>\n{_NOT_XML.sub("�", text)}\n'
