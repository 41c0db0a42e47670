"""Call a user's function in a child process, so that a hang or a crash costs only one problem.

Nothing about the child may count against the function. A fork keeps all the state that it relies
on, but loses its threads, and whatever waits for them hangs. A new interpreter has no such trap,
but the function must be pickled, and must import and compile again. So a process with one thread
is forked, any other starts a new interpreter, and each way stands in where the other fails.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from threading import Thread
from types import ModuleType
from typing import Any

from threadpoolctl import threadpool_limits

from regem_cvx.checks.calls import Answer, Caller, call
from regem_cvx.checks.pickling import pickled, unpickled
from regem_cvx.inputs import as_number

FORKS = sys.platform == "linux"
COMPILERS = {"numba", "jax", "torch", "juliacall"}
IMPORTING, COMPILING = 5.0, 60.0  # the seconds that a new child may spend on each, uncharged


@contextmanager
def calling(function: Callable[..., Any], timeout: float | None) -> Iterator[Caller]:
    """Yield what calls `function`: here, or in a child if there is a `timeout`, in seconds."""
    if timeout is None:
        yield partial(call, function)
        return
    host = _Host(function, as_number("timeout", timeout, positive=True, below=1e6))
    try:
        yield host.call
    finally:
        if host.child is not None:
            host.child.stop(patience=2)


class _Host:
    """One child serves call after call, as the function would be used, until it is lost."""

    def __init__(self, function: Callable[..., Any], timeout: float) -> None:
        self.function = function
        self.timeout = timeout
        self.child: _Child | None = None
        self.forks = FORKS
        self.spawns = True
        self.suspect = False  # forked beside threads, and yet to answer
        self.grace: float | None = None  # the seconds for warming up, once there is evidence
        self.warm_up = 0.0  # the longest that it has taken

    def call(self, arguments: dict[str, Any], keywords: dict[str, Any]) -> Answer:
        child = self.child = self.child or self._start()
        try:
            answer = self._timed(child, (arguments, keywords))
        except _CannotLoadError:
            if not FORKS:
                raise
            self.child = None
            self.spawns = False
            return self.call(arguments, keywords)
        if answer.trouble not in ("timeout", "crash"):
            self.suspect = False
            return answer
        self.child = None
        if self.suspect:
            raise ValueError(
                f"timeout= cannot judge this function. It {answer.detail}, but it cannot be "
                "copied to a new process, so it ran in a fork that lacks this process's threads. "
                "Check it before anything else runs, or without timeout="
            )
        if child.forked and answer.trouble == "crash":  # some libraries abort in any fork
            with suppress(ValueError):
                self.child = _Child(self.function, fork=False)
                again = self._timed(self.child, (arguments, keywords))
                if not again.trouble:
                    self.forks = False
                    return again
                self.child.stop()
                self.child = None
        return answer

    def _timed(self, child: "_Child", request: object) -> Answer:
        """A late answer may have been warming up, so the call is timed once more."""
        grace, began = child.grace if self.grace is None else self.grace, time.monotonic()
        answer = child.ask(request, self.timeout + grace)
        if answer and answer.trouble != "crash" and (t := time.monotonic() - began) > self.timeout:
            answer = child.ask(request, self.timeout)
            self.warm_up = max(self.warm_up, t if answer else 0.0)
        if answer is None:
            self.grace = 2 * self.warm_up
        return answer or Answer(None, "timeout", f"gave no answer in {self.timeout:g} s")

    def _start(self) -> "_Child":
        if self.forks:
            child = _Child(self.function, fork=True)
            if len(os.listdir("/proc/self/task")) == 1:  # BLAS has just ended its own, for the fork
                return child
            child.stop()
        if self.spawns:
            try:
                child = _Child(self.function, fork=False)
                self.forks = False
                return child
            except ValueError:
                if not FORKS:
                    raise
        self.suspect = self.grace is None
        return _Child(self.function, fork=True)


class _CannotLoadError(ValueError):
    def __init__(self, why: str) -> None:
        super().__init__(f"timeout= could not load the function in a child process: {why}")


class _Child:
    """A process that calls the function when asked, in a process group of its own."""

    def __init__(self, function: Callable[..., Any], fork: bool) -> None:
        context: Any = multiprocessing.get_context("fork" if fork else "spawn")
        self.forked, (self.pipe, theirs) = fork, context.Pipe()
        aside = sys.stdout is sys.stderr  # as the command sets them
        given = function if fork else pickled(function)
        self.process = context.Process(target=_serve, args=(given, theirs, self.pipe, aside))
        ignoring = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
        with ignoring, nullcontext() if fork else _without_main():
            self.process.start()  # Python warns of forking beside threads
        theirs.close()
        self.guard = _guard(self.process.pid)
        try:
            ready = self.pipe.recv()  # so that starting up is not charged to the first problem
        except EOFError:
            ready = "it ended as it started"
        if isinstance(ready, str):
            self.stop()
            raise _CannotLoadError(ready)
        self.grace: float = ready

    def ask(self, request: object, seconds: float) -> Answer | None:
        """The answer, or None if it is late. A child that gives none is ended."""
        try:
            self.pipe.send(request)
            reply = self.pipe.recv() if self.pipe.poll(seconds) else None
        except (EOFError, OSError):
            return Answer(None, "crash", f"ended its process {_how(self.stop(patience=1))}")
        if isinstance(reply, Answer):
            return reply
        self.stop()
        if reply is not None:
            raise _CannotLoadError(reply)
        return None

    def stop(self, patience: float = 0.0) -> int:
        """End the process and any that it started. Returns its exit status."""
        self.pipe.close()
        self.process.join(patience)  # its workers may have files to remove
        if self.guard is not None:
            self.guard.kill()
            self.guard.communicate()
            self.guard = None
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
        return self.process.exitcode


def _guard(group: int) -> "subprocess.Popen[bytes] | None":
    """A shell that ends a process group when this process ends, however that comes about."""
    if os.name != "posix":
        return None
    script = f"read line; kill -s KILL -- {group} -{group} 2>/dev/null"
    return subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, process_group=0)


@contextmanager
def _without_main() -> Iterator[None]:
    """Keep a new interpreter from running the user's script again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(function: Any, pipe: Any, parents_end: Any, aside: bool) -> None:
    parents_end.close()
    if os.name == "posix":
        os.setsid()
    else:
        Thread(target=_end_with_parent, daemon=True).start()
    if new := isinstance(function, bytes):
        sys.stdout = sys.stderr if aside else sys.stdout
        multiprocessing.set_start_method(None, force=True)  # for its own pools, the usual one
        try:
            function = unpickled(function, partial(_refuse, pipe))
        except Exception as error:
            pipe.send(f"{type(error).__name__}: {error}")
            return
    # OpenMP's threads do not survive a fork, and it would wait for them for ever.
    with threadpool_limits(None if new else 1, "openmp"), suppress(EOFError, OSError):
        pipe.send(COMPILING if COMPILERS & sys.modules.keys() else IMPORTING * new)
        while True:
            answer = call(function, *pipe.recv())
            with suppress(OSError, ValueError, AttributeError):
                sys.stdout.flush()  # the process may be killed, buffers and all
            pipe.send(answer)
    for worker in multiprocessing.active_children():  # one that is still starting would complain
        worker.terminate()


def _refuse(pipe: Any, module: str) -> None:
    pipe.send(f"it imports {module}, which a new process would not have as it stands now")
    os._exit(1)  # which no handler of the function's can catch


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _how(status: int) -> str:
    with suppress(ValueError):
        return f"by {signal.Signals(-status).name}"
    return f"with status {status}"
