"""The `regem` command: one file a subcommand. Heavy libraries load only when one runs."""

from inspect import getdoc
from typing import Annotated

import typer

from regem_cvx import __version__
from regem_cvx.cli.check import check, check_em
from regem_cvx.cli.demo import demo
from regem_cvx.cli.export import export
from regem_cvx.cli.fit import fit
from regem_cvx.cli.grade import grade
from regem_cvx.cli.mark import mark
from regem_cvx.cli.options import GroupedHelp, with_groups
from regem_cvx.cli.predict import predict
from regem_cvx.cli.terminal import say

app = typer.Typer(
    help="Regularized EM, with a certified oracle and a fast solver.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"regem {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version),
    ] = False,
) -> None:
    pass


for command in (demo, check, check_em, mark, export, grade, fit, predict):
    # A summary that is given is wrapped, where one that is derived is cut off.
    summary = str(getdoc(command)).split("\n\n")[0]
    app.command(cls=GroupedHelp, short_help=summary)(with_groups(command))
