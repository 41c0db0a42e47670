"""What the commands share: printing that cannot fail, progress, and errors as messages.

Text goes to the terminal as it is. Nothing here reads it as markup.
"""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, NoReturn

import typer

from regem_cvx.display import printable
from regem_cvx.errors import ConvergenceError
from regem_cvx.files import write_figure, write_text

QUIET = 10.0  # the seconds between two lines of progress, where there is no terminal


class _Forgiving:
    """A text stream that outlives its reader, and spells out what its encoding lacks."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._status = stream, ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if self._stream is None:  # the program was started without it
            return len(text)
        erase, self._status = f"\r{' ' * len(self._status)}\r" if self._status else "", ""
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write((erase + text).encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError as error:
            with suppress(OSError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())  # or Python fails as it exits
            if error.errno not in (errno.EPIPE, errno.EINVAL) and self._stream is sys.stdout:
                say(f"warning: cannot print: {error.strerror}", err=True)
        return len(text)

    def flush(self) -> None:
        self.write("")

    def show(self, status: str) -> None:
        """Write a line that the next write erases."""
        self.write(status)
        self._status = status


def say(text: object = "", *, err: bool = False) -> None:
    """Print. A reader that has gone, as after `| head`, stops neither the work nor its verdict."""
    _Forgiving(sys.stderr if err else sys.stdout).write(f"{text}\n")


@contextmanager
def prints_aside() -> Iterator[_Forgiving]:
    """Send what a user's code prints to standard error, where printing cannot raise."""
    stream: Any = sys.stderr if isinstance(sys.stderr, _Forgiving) else _Forgiving(sys.stderr)
    with redirect_stdout(stream), redirect_stderr(stream):
        yield stream


@contextmanager
def progress(label: str, total: int | None, quietly: bool = False) -> Iterator[Callable[..., None]]:
    """Count steps on a terminal, with prints set aside. Yields the function to call at each.

    Calling it with `stage=` names a new part of the work. With no terminal it prints `label` and
    each stage once or, if `quietly`, nothing.
    """
    done, shown = 0, label
    with prints_aside() as stream:
        live = hasattr(stream, "isatty") and stream.isatty()

        def advance(*_: object, stage: str | None = None) -> None:
            nonlocal done, shown
            if stage is None:
                done += 1
            else:
                shown = f"{label} {stage}" if stage else label
            count = f" {done}{f'/{total}' if total else ''}" if done else ""
            if live:
                stream.show(f"{printable(shown)}{count} ...")
            elif stage is not None and not quietly:
                stream.write(f"{printable(shown)} ...\n")

        advance(stage="")
        try:
            yield advance
        finally:
            stream.flush()


@contextmanager
def status() -> Iterator[Callable[[str], None]]:
    """Say what is under way, with prints set aside. A log gets a line only if the work is long."""
    last = time.monotonic()
    with prints_aside() as stream:
        live = hasattr(stream, "isatty") and stream.isatty()

        def tell(words: str) -> None:
            nonlocal last
            if live:
                stream.show(f"{printable(words)} ...")
            elif time.monotonic() - last >= QUIET:
                stream.write(f"{printable(words)} ...\n")
                last = time.monotonic()

        try:
            yield tell
        finally:
            stream.flush()


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Exit with a one-line message: status 2 for bad input, and 1 if a solver gave up."""
    try:
        yield
    except (ValueError, OSError, ConvergenceError) as error:
        say(f"error: {printable(error)}", err=True)
        raise typer.Exit(1 if isinstance(error, ConvergenceError) else 2) from None


def save(*outputs: tuple[Path | None, Callable[[], Any]]) -> bool:
    """Write what each function returns, text or a figure, if its path was asked for.

    One that fails is reported and does not stop the others. Returns whether all were written.
    """
    complete = True
    for path, render in outputs:
        if path is None:
            continue
        try:
            content = render()
            if isinstance(content, str):
                write_text(path, content.removesuffix("\n") + "\n")
            else:
                write_figure(path, content)
            say(f"Saved {printable(path)}", err=True)
        except (OSError, ValueError) as error:
            say(f"error: {printable(error)}", err=True)
            complete = False
    return complete


def finish(passed: bool, saved: bool) -> NoReturn:
    """Exit with 1 for a failed verdict, else with 2 if a file that was asked for is missing."""
    raise typer.Exit(1 if not passed else 0 if saved else 2)
