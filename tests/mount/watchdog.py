"""Kills the process behind a pidfd, and exits with 1, unless it ends in time.

A call that a daemon never answers cannot be interrupted, and as a page fault it even holds Python's
global lock. So the watchdog is a process of its own.

Usage: watchdog.py PIDFD SECONDS
"""

import select
import signal
import sys

if __name__ == "__main__":
    pidfd, seconds = int(sys.argv[1]), float(sys.argv[2])
    if not select.select([pidfd], [], [], seconds)[0]:
        signal.pidfd_send_signal(pidfd, signal.SIGKILL)
        sys.exit(1)
