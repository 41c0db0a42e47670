"""What the commands share: progress on standard error, and messages in place of tracebacks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from regem_cvx.display import printable
from regem_cvx.errors import ConvergenceError


def say(text: object = "", *, err: bool = False) -> None:
    """Print, even to a terminal whose encoding lacks some of the characters."""
    encoding = (sys.stderr if err else sys.stdout).encoding or "utf-8"
    typer.echo(str(text).encode(encoding, "backslashreplace").decode(encoding), err=err)


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Exit with a one-line message: status 2 for bad input, and 1 if a solver gave up."""
    try:
        yield
    except (ValueError, OSError, ConvergenceError) as error:
        say(f"error: {printable(error)}", err=True)
        raise typer.Exit(1 if isinstance(error, ConvergenceError) else 2) from None


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Show a bar, or one line if there is no terminal. Yields the function that advances it."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        say(f"{printable(label)} ...", err=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(printable(label)), total=total)
        yield lambda *_: bar.advance(task)
