"""Child processes, each with a deadline, and cleanup that Ctrl-C cannot cut short.

The harness never touches a mount itself: a hung daemon would then hang it beyond any timeout.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

Word = str | int | float | Path

TIMEOUT_SECONDS = 120.0
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# A failure during cleanup takes the place of the KeyboardInterrupt; this does not get lost.
INTERRUPTED = threading.Event()


class Failure(Exception):
    """A step that did not work. The message is one line that names the cause."""


class Process:
    """A child in a session of its own, so that Ctrl-C reaches only the harness, which then
    takes things down in order. Leaving its `with` block kills it."""

    def __init__(self, *command: Word, user: str | None = None, cwd: Path | None = None) -> None:
        words = [str(word) for word in command]
        self._name = " ".join([Path(words[0]).name, *words[1:2]])
        self._stdout = tempfile.TemporaryFile()
        self._stderr = tempfile.TemporaryFile()
        if user:
            words = ["setpriv", f"--reuid={user}", "--regid=nogroup", "--clear-groups", *words]
        try:
            self._child = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=self._stdout, stderr=self._stderr,
                cwd=cwd, env={**os.environ, "LC_ALL": "C"}, start_new_session=True)
        except OSError as error:
            raise Failure(f"cannot start {words[0]}: {error.strerror}") from None
        self.pid = self._child.pid

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def running(self) -> bool:
        return self._child.poll() is None

    def ends_within(self, seconds: float) -> bool:
        """Unlike Popen.wait with a timeout, this does not poll, so it adds nothing to a timing."""
        if self.running():
            handle = os.pidfd_open(self.pid)
            try:
                select.select([handle], [], [], seconds)
            finally:
                os.close(handle)
        return not self.running()

    def finish(self, timeout: float = TIMEOUT_SECONDS) -> str:
        """Waits for a successful exit and returns the standard output."""
        if not self.ends_within(timeout):
            raise Failure(f"{self._name} did not finish in {timeout:g} s")
        if self._child.returncode != 0:
            raise self._failure()
        self._stdout.seek(0)
        return self._stdout.read().decode(errors="replace")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        """Waits for a daemon to come up."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not ready():
            if self.ends_within(0.005):
                raise self._failure()
            if time.monotonic() > deadline:
                raise Failure(f"{self._name} was not ready in {TIMEOUT_SECONDS:g} s")

    def interrupt(self) -> None:
        """Asks the child to end, and gives it time to."""
        self._child.send_signal(signal.SIGINT)
        self.ends_within(TIMEOUT_SECONDS)

    def kill(self) -> None:
        """A child stuck in a hung mount outlives this, and ends when that daemon does."""
        if self.running():
            os.killpg(self.pid, signal.SIGKILL)
            self.ends_within(10)

    def _failure(self) -> Failure:
        lines = []
        for stream in self._stderr, self._stdout:
            stream.seek(0)
            lines = stream.read().decode(errors="replace").strip().splitlines()
            if lines:
                break
        status = self._child.returncode
        return Failure(f"{self._name} ended with status {status}: {' / '.join(lines[-3:])}")


def run(*command: Word, timeout: float = TIMEOUT_SECONDS, user: str | None = None,
        cwd: Path | None = None) -> str:
    """Runs a command to its successful end and returns the standard output."""
    with Process(*command, user=user, cwd=cwd) as process:
        return process.finish(timeout)


def job_command(script: str, name: str, *arguments: Word) -> list[Word]:
    return [sys.executable, "-I", Path(__file__).with_name(script), name, *arguments]


def run_job(name: str, *arguments: Word, timeout: float = TIMEOUT_SECONDS) -> float:
    """Runs a function of jobs.py in a child and returns its result."""
    return float(run(*job_command("jobs.py", name, *arguments), timeout=timeout))


def catch_interruptions() -> None:
    """Makes every signal to stop raise KeyboardInterrupt, and set INTERRUPTED."""
    def interrupt(*_: object) -> None:
        INTERRUPTED.set()
        raise KeyboardInterrupt

    for stop in STOP_SIGNALS:
        signal.signal(stop, interrupt)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds Ctrl-C and its like back until the block ends."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def cleanup_stack() -> Iterator[contextlib.ExitStack]:
    """An ExitStack that unwinds without interruption."""
    stack = contextlib.ExitStack()
    try:
        yield stack
    finally:
        with uninterrupted():
            stack.close()
