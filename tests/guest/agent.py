"""Runs inside the guest, and executes the scripts that arrive on its serial port, one at a time.

Each message is a line of JSON. The agent says {"ready": true} once. A request is {"script": TEXT},
and is answered by any number of {"stdout": TEXT} and {"stderr": TEXT}, and then {"status": NUMBER}.
"""

import codecs
import glob
import json
import os
import select
import subprocess

ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin", "HOME": "/root", "LC_ALL": "C.UTF-8"}


def execute(script):
    """Yields the replies. It does not wait for a daemon that has inherited the output."""
    with subprocess.Popen(["bash", "-euo", "pipefail", "-c", script], cwd="/root", env=ENVIRONMENT,
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        decoder = codecs.getincrementaldecoder("utf-8")
        streams = {getattr(process, name).fileno(): (name, decoder("surrogateescape"))
                   for name in ("stdout", "stderr")}
        ended = os.pidfd_open(process.pid)
        while (ready := select.select([*streams, ended], [], [])[0]) != [ended]:
            for fd in streams.keys() & ready:
                name, text = streams[fd]
                data = os.read(fd, 65536)
                yield {name: text.decode(data, final=not data)}
                if not data:
                    del streams[fd]
        os.close(ended)
    yield {"status": process.returncode}


def main():
    port, = glob.glob("/dev/vport*")
    fd = os.open(port, os.O_RDWR)
    with open(fd) as requests, open(fd, "w", buffering=1, closefd=False) as replies:
        print(json.dumps({"ready": True}), file=replies)
        for line in requests:
            for reply in execute(json.loads(line)["script"]):
                print(json.dumps(reply), file=replies)


if __name__ == "__main__":
    main()
