"""A process that imports the libraries once, and forks a copy of itself for each step.

Starting Python costs several times the work of most steps. Each still gets a process of its own,
with the folder, environment and output of its job, and dies with that job.
"""

import gc
import importlib
import marshal
import os
import runpy
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from hlt.runner.relay import ADDRESS, DECLINED, LOST, run_here

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_FIXED_AT_START = (*_ONE_THREAD, "PYTHONPATH", "SLURM_JOB_ID")
"""A job that differs in one of these gets an interpreter of its own."""


@contextmanager
def warm_server() -> Iterator[dict[str, str]]:
    """Start the server, and yield what tells the jobs of it: nothing, if no socket can be made."""
    with ExitStack() as stack:
        try:
            # Only this user can enter the folder.
            address = str(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hlt")), "s"))
            with socket.socket(socket.AF_UNIX) as listener:
                listener.bind(address)
                listener.listen(socket.SOMAXCONN)
                server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | _ONE_THREAD,
                    pass_fds=[listener.fileno()],
                )
            stack.enter_context(server)
        except OSError:
            address = ""
        yield {ADDRESS: address} if address else {}


@cache
def _preload(script: str) -> None:
    """Load a script's imports, and what it loads on first use. A fault is its job's to report."""
    with suppress(Exception):
        runpy.run_path(script)
        from hlt.steps import STEPS, list_lineage

        step = Path(script).stem
        if step in STEPS:
            for name in list_lineage(step):
                importlib.import_module(f"hlt.{STEPS[name].function.partition(':')[0]}")
            importlib.import_module("hlt.config.settings").CorrelatorSettings.model_rebuild()
        if step in ("mass", "tradeoff", "reconstruct"):
            for module in ("scipy.linalg", "scipy.optimize", "scipy.sparse", "scipy.special"):
                importlib.import_module(module)
        if step == "posterior":
            importlib.import_module("hlt.posterior.sampling").load_compiled()
        if "hlt.plots.saving" in sys.modules:
            sys.modules["hlt.plots.saving"].rehearse()
    gc.freeze()


def _work(arguments: list[str], folder: bytes, environment: Any, streams: list[int]) -> NoReturn:
    """Run a script in this forked process, with the folder, environment and streams of its job."""
    status = 1
    try:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
        os.chdir(folder)
        os.environb.clear()
        os.environb.update(environment)
        run_here(arguments)
        status = 0
    except SystemExit as stop:
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
        status = int(bool(stop.code))
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)


class _Server:
    """The loop that takes jobs from the socket, forks for each, and reports how each ends."""

    def __init__(self, listener: socket.socket) -> None:
        self._listener, self._events = listener, selectors.DefaultSelector()
        self._events.register(listener, selectors.EVENT_READ, self._accept)
        self._events.register(sys.stdin, selectors.EVENT_READ, self._close)

    def serve(self) -> None:
        """Serve jobs until the launcher has closed its pipe, and the last job has ended."""
        while self._events.get_map():
            for key, _ in self._events.select()[:1]:
                key.data()

    def _close(self) -> None:
        for source in (self._listener, sys.stdin):
            self._events.unregister(source)
        self._listener.close()

    def _accept(self) -> None:
        """Fork for the next job, or decline it if it needs an interpreter of its own."""
        connection, streams = self._listener.accept()[0], list[int]()
        try:
            length, streams, _, _ = socket.recv_fds(connection, 8, 3)
            request = connection.recv(int.from_bytes(length), socket.MSG_WAITALL)
            arguments, folder, environment = marshal.loads(request)
            if any(
                environment.get(k.encode()) != os.environb.get(k.encode()) for k in _FIXED_AT_START
            ):
                return _answer(connection, DECLINED)
            with os.fdopen(streams[2], "w", closefd=False) as errors, redirect_stderr(errors):
                _preload(arguments[0])
            # The end of this pipe closes when the child does, however it dies.
            ended, alive = os.pipe()
            if (child := os.fork()) == 0:
                self._listener.close()
                _work(arguments, folder, environment, streams)
            os.close(alive)
            self._watch(connection, child, ended)
        except (OSError, EOFError, ValueError):
            _answer(connection, DECLINED)
        finally:
            for stream in streams:
                os.close(stream)

    def _watch(self, connection: socket.socket, child: int, ended: int) -> None:
        """Report the child's status when it ends, and kill it if its job goes away first."""

        def finish() -> None:
            """Collect the child that has ended, and tell its client the exit status."""
            self._events.unregister(connection)
            self._events.unregister(ended)
            os.close(ended)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            _answer(connection, status if status >= 0 else LOST)

        def cancel() -> None:
            os.kill(child, signal.SIGKILL)
            finish()

        self._events.register(ended, selectors.EVENT_READ, finish)
        self._events.register(connection, selectors.EVENT_READ, cancel)


def _answer(connection: socket.socket, status: int) -> None:
    with connection, suppress(OSError):
        connection.sendall(str(status).encode())


if __name__ == "__main__":
    gc.disable()
    # Ctrl-C reaches the steps by itself, and the launcher then ends this process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _Server(socket.socket(fileno=int(sys.argv[1]))).serve()
    os._exit(0)
