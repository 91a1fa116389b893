"""What commands print, and assertions about those that have to fail or to change nothing."""

import contextlib
import hashlib
import json
import os
import subprocess

from host import alphafs


def info(volume):
    return json.loads(alphafs("info", volume.path, "--json").stdout)


def on_terminal(*argv, **popen):
    """What a command that succeeds shows on a terminal."""
    screen, terminal = os.openpty()
    shown = b""
    with subprocess.Popen(argv, stdout=terminal, stderr=terminal, **popen) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # EIO, once the command has ended.
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    assert process.returncode == 0, shown
    return os.fsdecode(shown)


def refused(*arguments, cause, code=1, **options):
    """Asserts that the command exits with `code`, and prints one line that contains `cause`."""
    result = alphafs(*arguments, check=False, **options)
    assert (result.returncode, result.stdout) == (code, ""), result
    assert result.stderr.startswith("alphafs: ") and result.stderr.count("\n") == 1, result
    assert cause in result.stderr, result


def snapshot(path):
    """The names, modification times and contents of the files at or beneath `path`."""
    def digest(file):
        with open(file, "rb") as stream:
            return hashlib.file_digest(stream, "sha1").digest()

    return {file: file.is_file() and (file.stat().st_mtime_ns, digest(file))
            for file in [path, *path.rglob("*")]}
