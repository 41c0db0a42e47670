"""Load a user's file and check it in another process, so that a hang or an exit stays there.

The check itself times each call of the function. What is timed here is the loading, which runs
whatever stands at the top of the file.
"""

import math
import multiprocessing
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, Self

from regem_cvx.checks.report import CheckReport
from regem_cvx.cli.check_options import Check
from regem_cvx.cli.target import Target
from regem_cvx.cli.terminal import prints_aside

START = "fork" if sys.platform == "linux" else "spawn"  # a fork need not import numpy again
LEAST = 5.0  # the seconds that loading gets, however short the timeout


class Worker:
    """One check under way. `attend` keeps these attributes up to date.

    Attributes
    ----------
    stage : a few words on what it is doing.
    results : for each problem so far, its result and the seconds that it took.
    report : the check's report, if it came to an end.
    error : otherwise, why not.
    timed_out : whether it ran out of time.
    broke : whether it failed in a way that may not be the file's fault.
    """

    def __init__(self, name: str, load: Callable[[], Target], check: Check) -> None:
        self.name = name
        self.stage = f"loading {name}"
        self.results: list[tuple[Any, float]] = []
        self.report: CheckReport | None = None
        self.error = ""
        self.timed_out = False
        self.broke = False
        self.finished = False
        self.began = time.monotonic()
        self._patience = max(check.timeout or 0, LEAST)
        self._deadline = math.inf
        self._loaded = False

        context: Any = multiprocessing.get_context(START)
        self.pipe, theirs = context.Pipe(duplex=False)
        arguments = load, check, self._patience, theirs, self.pipe
        self._process = context.Process(target=_work, args=arguments)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._process.start()  # Python warns of forking beside the idle threads of BLAS
        theirs.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self, error: str = "") -> None:
        """End the process, and any that it started."""
        if self.finished:
            return
        with suppress(OSError, AttributeError):  # Windows has no process groups
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.join()
        self.pipe.close()
        self.error = error
        self.finished = True

    def time_out(self, error: str) -> None:
        if not self.finished:
            self.timed_out = True
            self.stop(error)

    def update(self) -> None:
        alive = self._process.is_alive()  # first, so that its last message is not missed
        try:
            while not self.finished and self.pipe.poll():
                self._take(*self.pipe.recv())
        except (EOFError, OSError):
            alive = False
        if self.finished:
            return
        if not alive:
            self._process.join(1)
            self.broke = self._loaded
            opening = "the check of" if self._loaded else "loading"
            self.stop(f"{opening} {self.name} ended its process {_how(self._process.exitcode)}")
        elif not self._loaded and time.monotonic() > self._deadline:
            self.time_out(
                f"{self.name} was still loading after {self._patience:g} s. Put any work that is "
                'outside its functions under `if __name__ == "__main__":`, or raise --timeout'
            )

    def _take(self, kind: str, content: Any) -> None:
        match kind:
            case "importing":
                self._deadline = time.monotonic() + self._patience
            case "stage":
                self._loaded = True
                self.stage = content
            case "result":
                self.results.append(content)
            case "report":
                self.report = content
                self.stop()
            case "refused" | "broke":
                self.broke = kind == "broke"
                self.stop(content)


def attend(workers: Sequence[Worker]) -> None:
    """Wait briefly for news, and take it in."""
    wait([worker.pipe for worker in workers], timeout=0.2)
    for worker in workers:
        worker.update()


def _how(status: int | None) -> str:
    with suppress(ValueError):
        return f"by {signal.Signals(-(status or 0)).name}"
    return f"with status {status}"


def _work(load: Callable[[], Target], check: Check, patience: float, pipe: Any, other: Any) -> None:
    other.close()
    if os.name == "posix":
        os.setsid()
    last = time.monotonic()

    def send(kind: str, content: object = None) -> None:
        pipe.send((kind, content))

    def record(result: object) -> None:
        nonlocal last
        send("result", (result, time.monotonic() - last))
        last = time.monotonic()

    with prints_aside(), suppress(BrokenPipeError):  # the command itself was ended
        try:
            with _Imports(send, patience):
                target = load()
            send("stage", "checking")
            last = time.monotonic()
            send("report", check(*target, lambda words: send("stage", words), record))
        except (ValueError, OSError) as error:
            send("refused", str(error))
        except Exception:
            send("broke", traceback.format_exc())


class _Imports:
    """Starts the clock anew at each new import, so that a large library is not taken for a hang."""

    def __init__(self, send: Callable[[str], None], patience: float) -> None:
        self._send = send
        self._patience = patience
        self._seen: set[str] = set()

    def __enter__(self) -> None:
        self.find_spec("")
        sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        with suppress(ValueError):
            sys.meta_path.remove(self)
        self._end_after(0)

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name not in self._seen:
            self._seen.add(name)
            self._send("importing")
            self._end_after(math.ceil(2 * self._patience))

    @staticmethod
    def _end_after(seconds: int) -> None:
        """Should the command be killed, nobody else would end a file that hangs. 0 is never."""
        if os.name == "posix":
            signal.alarm(seconds)
