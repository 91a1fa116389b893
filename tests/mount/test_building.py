"""Configuring, building and installing. Nothing here runs the compiler on the project's sources."""

import json
import os
import pty
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from host import ALPHAFS, REPOSITORY, alphafs, run

PACKAGING = REPOSITORY / "packaging"
STEPS = r"""
    [[ $1 == --build ]] || { echo "-- Configuring done"; exit; }
    printf '[%3d%%] Building CXX object a.o\n' 5 50
"""


def environment(**variables):
    """Ours, without what would change a build."""
    kept = {name: value for name, value in os.environ.items()
            if not re.fullmatch(r"CMAKE_.*|CXXFLAGS|LDFLAGS|DESTDIR", name)}
    return kept | variables


def with_cmake(scratch, script):
    """An environment in which cmake is this script."""
    (scratch / "cmake").write_text("#!/bin/bash\n" + script)
    (scratch / "cmake").chmod(0o755)
    return environment(PATH=f"{scratch}:{os.environ['PATH']}", TERM="xterm")


def configure(build, *options, **variables):
    run("cmake", "-S", REPOSITORY, "-B", build, *options, env=environment(**variables))


def test_a_build_prints_one_line_and_logs_the_rest(scratch):
    result = run(PACKAGING / "build-program", scratch / "my build", env=with_cmake(scratch, STEPS))
    log = scratch / "my build/build.log"
    assert (result.stdout, result.stderr) == ("", f"Building alphafs; the log is {log}\n")
    assert len(log.read_text().splitlines()) == 3


def test_on_a_terminal_the_line_is_rewritten(scratch):
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:
        subprocess.run([PACKAGING / "build-program", scratch / "build"], stderr=terminal,
                       env=with_cmake(scratch, STEPS), check=True)
        shown = b""
        while not shown.endswith(b"\n"):
            shown += screen.read(4096)
    assert re.findall(rb"Building alphafs: +(\d+) %\r", shown) == [b"0", b"5", b"50"]
    assert shown.count(b"\n") == 1


@pytest.mark.parametrize("script, error", [
    ("echo 'CMake Error at x' >&2; echo '  no fuse3' >&2; exit 1", "no fuse3"),
    (STEPS + "echo 'a.cc:1:1: error: oops' >&2; seq 100; exit 2", "error: oops"),
    (STEPS + "seq 100; echo 'Something else'; exit 1", "Something else"),
])
def test_a_failed_build_shows_its_errors(scratch, script, error):
    result = run(PACKAGING / "build-program", scratch / "build", env=with_cmake(scratch, script),
                 check=False)
    assert result.returncode == 1 and error in result.stderr and "a.o" not in result.stderr
    assert result.stderr.endswith(f"{scratch}/build/build.log\n")


@pytest.mark.parametrize("available_mib, jobs", [(100, 1), (900, 1), (1800, 3), (64000, 4)])
def test_jobs_are_limited_by_cores_and_by_memory(scratch, available_mib, jobs):
    (scratch / "meminfo").write_text(f"MemFree: 1 kB\nMemAvailable:   {available_mib << 10} kB\n")
    command = [PACKAGING / "build-jobs", scratch / "meminfo"]
    four_cores = environment(OMP_NUM_THREADS="4")  # nproc obeys that.
    assert run(*command, env=four_cores).stdout == f"{jobs}\n"
    assert run(*command, env=four_cores | {"CMAKE_BUILD_PARALLEL_LEVEL": "7"}).stdout == "7\n"


def optimization_levels(build):
    command = json.loads((build / "compile_commands.json").read_text())[0]["command"]
    return re.findall(r" (-O\S*)", command)


def test_the_default_is_o2_and_the_users_release_flags_stay(scratch):
    configure(scratch)
    assert optimization_levels(scratch) == ["-O2"]
    for options in ["-DCMAKE_CXX_FLAGS_RELEASE=-O3 -DNDEBUG"], []:
        configure(scratch, *options)
        assert optimization_levels(scratch) == ["-O3"]


def test_flags_and_a_launcher_come_from_the_environment(scratch):
    configure(scratch, "-GNinja", CXXFLAGS="-Os", LDFLAGS="-Wl,-z,now",
              CMAKE_CXX_COMPILER_LAUNCHER="nice")
    assert optimization_levels(scratch) == ["-Os"]
    commands = run("ninja", "-C", scratch, "-t", "commands", "alphafs").stdout.splitlines()
    assert all(command.startswith("nice ") for command in commands if " -c " in command)
    assert "-Wl,-z,now" in commands[-1]


@pytest.mark.parametrize("bindir, sbindir", [
    ("libexec/my programs", "tools/admin/sbin"),
    ("{scratch}/programs", "sbin"),
    ("bin", "{scratch}/helpers"),
])
def test_the_helpers_and_the_unit_find_the_program_in_any_directory(scratch, bindir, sbindir):
    build, prefix = scratch / "build", scratch / "prefix"
    bindir, sbindir = bindir.format(scratch=scratch), sbindir.format(scratch=scratch)
    configure(build, f"-DCMAKE_INSTALL_BINDIR={bindir}", f"-DCMAKE_INSTALL_SBINDIR={sbindir}",
              "-DCMAKE_INSTALL_DATADIR=data", "-DALPHAFS_INSTALL_UNITDIR=units")
    run("cmake", "--build", build, "--target", "man_pages")
    shutil.copy(ALPHAFS, build / "alphafs")
    run("cmake", "--install", build, "--prefix", prefix, env=environment())

    helpers = list((prefix / sbindir).iterdir())
    assert len(helpers) == 8
    for helper in helpers:
        assert run(helper, "--version").stdout == alphafs("--version").stdout
    unit = prefix / "units/alphafs@.service"
    programs = re.findall(r"^Exec\w+=-?(\S+)", unit.read_text(), flags=re.M)
    assert [path.encode().decode("unicode_escape") for path in programs] == [
        str(prefix / bindir / "alphafs")] * 2
    assert (prefix / "data/bash-completion/completions/alphafs").is_file()
    assert (prefix / "data/zsh/site-functions/_alphafs").is_file()
    manifest = set(map(Path, (build / "install_manifest.txt").read_text().splitlines()))
    assert {unit, *helpers} <= manifest
