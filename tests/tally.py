"""Adds up the JUnit reports in a directory, and fails if a test did.

Usage: tally.py DIRECTORY
"""

import collections
import os
import sys
from pathlib import Path
from xml.etree import ElementTree


def outcomes(report):
    for case in ElementTree.parse(report).iter("testcase"):
        tags = {child.tag for child in case}
        if tags & {"failure", "error"}:
            yield "failed", case
        elif "skipped" in tags:
            yield "skipped", case
        else:
            yield "passed", case


def main(directory):
    counts = collections.Counter()
    for report in sorted(directory.glob("*.xml")):
        for outcome, case in outcomes(report):
            if outcome == "skipped":
                print(f"SKIPPED: {case.get('classname')}.{case.get('name')}")
                if os.environ.get("CI") == "true":
                    outcome = "failed"
            counts[outcome] += 1
    # A program can also crash before it reports, or fail a sanitizer's check afterwards.
    for outcome, case in outcomes(directory / "ctest.junit"):
        report = directory / f"{case.get('name')}.xml"
        if not report.exists() or (outcome == "failed" and "failed" not in dict(outcomes(report))):
            counts[outcome] += 1
    skipped = f", {counts['skipped']} SKIPPED" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{skipped}")
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
