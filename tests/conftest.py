"""What holds for every pytest suite: the options, and that no skip goes unnoticed."""

import os

import pytest


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the full-size variants")
    parser.addoption("--ext4", action="store_true",
                     help="run the tests of general behaviour on ext4, to show that they are right")
    parser.addoption("--mount-type", choices=["fuse", "fuseblk"],
                     help="give every mount that names no mount_type this one")


def pytest_collection_modifyitems(config, items):
    def wanted(item):
        if item.get_closest_marker("long") and not config.getoption("long"):
            return False
        return "fs" in item.fixturenames or not config.getoption("ext4")

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"With CI=true a skip is a failure: {report.longrepr}"


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        terminalreporter.section(f"{len(skipped)} TESTS WERE SKIPPED AND PROVE NOTHING", "!",
                                 red=True, bold=True)
