"""Run a step's script: in a copy of `hlt.runner.warm` if one is listening, and otherwise here.

    python -S relay.py SCRIPT [its arguments]

Every job starts with this file, so it imports next to nothing: not even `site`, unless the script
runs here.
"""

import _socket
import gc
import marshal
import os
import sys

ADDRESS = "HLT_WARM_SOCKET"
DECLINED = -1000
LOST = 137
"""The status of a job whose process was killed."""


def run_here(arguments: list[str]) -> None:
    import runpy

    # Imports make many objects and no garbage. The step's frame turns collection on again.
    gc.disable()
    sys.argv = arguments
    runpy.run_path(arguments[0], run_name="__main__")


def _run_warm(arguments: list[str]) -> int:
    """Hand the script and this process's three streams to the server, and return its status."""
    connection = _socket.socket(_socket.AF_UNIX)
    try:
        connection.connect(os.environ[ADDRESS])
        request = marshal.dumps((arguments, os.getcwdb(), dict(os.environb)))  # noqa: PTH109
        streams = b"".join(number.to_bytes(4, sys.byteorder) for number in range(3))
        rights = _socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams
        connection.sendmsg([len(request).to_bytes(8)], [rights])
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
    if sys.flags.no_site:
        os.environ.pop(ADDRESS, None)
        os.execv(sys.executable, [sys.executable, "-P", *sys.argv])
    run_here(sys.argv[1:])
