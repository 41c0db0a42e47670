"""The `regem` command: one file a subcommand. Heavy libraries load only when one runs."""

import typer

from regem_cvx.cli.check import check
from regem_cvx.cli.demo import demo
from regem_cvx.cli.export import export
from regem_cvx.cli.fit import fit
from regem_cvx.cli.grade import grade

app = typer.Typer(
    help="Regularized EM, with a certified oracle and a fast solver.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

app.command()(demo)
app.command()(fit)
app.command()(check)
app.command()(export)
app.command()(grade)
