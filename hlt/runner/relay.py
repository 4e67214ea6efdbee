"""Run a step's script: in a copy of `hlt.runner.warm` if one is listening, and otherwise here.

    python relay.py SCRIPT [its arguments]

Every job starts with this file, so it imports next to nothing.
"""

import gc
import marshal
import os
import runpy
import socket
import sys

ADDRESS = "HLT_WARM_SOCKET"
DECLINED = -1000
LOST = 137
"""The status of a job whose process was killed."""


def run_here(arguments: list[str]) -> None:
    # Imports make many objects and no garbage. The step's frame turns collection on again.
    gc.disable()
    sys.argv = arguments
    runpy.run_path(arguments[0], run_name="__main__")


def _run_warm(arguments: list[str]) -> int:
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[ADDRESS])
            request = marshal.dumps((arguments, os.getcwdb(), dict(os.environb)))  # noqa: PTH109
            socket.send_fds(connection, [len(request).to_bytes(8)], [0, 1, 2])
            connection.sendall(request)
        except (KeyError, OSError):
            return DECLINED
        try:
            return int(connection.recv(16) or LOST)
        except KeyboardInterrupt:
            return 130
        except OSError:
            return LOST


if __name__ == "__main__":
    if (status := _run_warm(sys.argv[1:])) != DECLINED:
        sys.exit(status)
    run_here(sys.argv[1:])
