"""Assertions about commands that have to fail, or to change nothing."""

import hashlib

from host import alphafs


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
