"""What `alphafs mount` warns of, though it mounts."""

import os
from pathlib import Path

import pytest

from host import alphafs, require_fuse, require_linux, run


def warnings_of(volume, options, **popen):
    require_fuse()
    result = alphafs("mount", volume.path, volume.root, "-o", f"cache_size=8M,{options}", **popen)
    volume.adopt().umount()
    return result.stderr.splitlines()


def test_a_mount_that_hides_files_says_so_unless_that_is_meant(volume, scratch):
    assert warnings_of(volume, "") == []
    (volume.root / ".hidden").touch()
    [warning] = warnings_of(volume, f"log={scratch / 'log'}")
    assert f"hides the files in '{volume.root}'" in warning and "nonempty" in warning
    assert "hides the files" in (scratch / "log").read_text()
    assert warnings_of(volume, "nonempty") == []
    assert volume.mount().log().count("hides the files") == 1


@pytest.fixture(scope="module")
def old_kernel(tmp_path_factory):
    """The environment in which alphafs takes the kernel for Linux 6.1."""
    library = tmp_path_factory.mktemp("kernel") / "old_kernel.so"
    run("cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("old_kernel.c"), "-ldl")
    sanitizer = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"
    return {**os.environ, "LD_PRELOAD": str(library), "ASAN_OPTIONS": sanitizer}


def test_an_old_kernel_is_warned_of_where_the_options_need_a_newer_one(volume, old_kernel):
    assert warnings_of(volume, "kernel_cache=read", env=old_kernel) == []
    [warning] = warnings_of(volume, "kernel_cache=off", env=old_kernel)
    assert "SQLite" in warning and "WAL" in warning and "kernel_cache=read" in warning
    [warning] = warnings_of(volume, "idmap=on", env=old_kernel)
    assert "Linux 6.12" in warning


def test_a_new_kernel_is_not(volume):
    require_linux(6, 12)
    assert warnings_of(volume, "kernel_cache=off,idmap=on") == []
