"""Options in groups. A group is a dataclass, written once for every command that takes it."""

import inspect
from collections import defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

HIDDEN = "hidden"  # Annotated[Group, HIDDEN] works, but is left out of the help


def option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **more)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer needs it, with an option for each field of each group that it takes.

    A group's `heading` stands above its options in the help. Groups that have a field's name in
    common get the same value.
    """
    parameters: dict[str, inspect.Parameter] = {}
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group, *marks = get_args(parameter.annotation) or [parameter.annotation]
        if not is_dataclass(group):
            parameters[name] = parameter.replace(kind=parameter.KEYWORD_ONLY)
            continue
        groups[name] = group
        for member in _members(group, hidden=HIDDEN in marks):
            parameters.setdefault(member.name, member)

    @wraps(command, assigned=("__name__", "__doc__"))
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values[field.name] for field in fields(group)})
        command(**{name: values[name] for name in inspect.signature(command).parameters})

    run.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return run


def _members(group: Any, hidden: bool) -> list[inspect.Parameter]:
    members = []
    for parameter in inspect.signature(group).parameters.values():
        kind, shared = get_args(parameter.annotation)
        settings = copy(shared)
        settings.rich_help_panel = group.heading
        settings.hidden = hidden
        annotation = Annotated[kind, settings]  # type: ignore[valid-type]
        members.append(parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=annotation))
    return members


class GroupedHelp(TyperCommand):
    """Plain help with headings, which typer itself gives only in boxes."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = f"{parameter.param_type_name.title()}s"
                sections[getattr(parameter, "rich_help_panel", None) or usual].append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
