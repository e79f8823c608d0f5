"""What `--help` prints, and the manual's reference too.

Typer's own boxes cut long flags short in 80 columns, and wrap examples so that they cannot be
copied.
"""

import inspect
import re
from typing import Any, NamedTuple

from typer.core import TyperArgument, TyperCommand, TyperGroup

LAST_GROUP = "Where it runs"
_WIDEST_FLAG = 26


class CommandHelp(NamedTuple):
    usage: str
    paragraphs: list[str]
    examples: list[str]
    groups: dict[str, list[tuple[str, str]]]  # by title: how each is typed, and what it means


def describe(command: Any) -> CommandHelp:
    text, *rest = re.split(r"(?m)^Examples?:", inspect.cleandoc(command.help or ""), maxsplit=1)
    examples = re.split(r"\s(?=eegstore )", " ".join("".join(rest).split()))
    groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    needed = []
    for parameter in command.params:
        if not parameter.hidden:
            usual = "Arguments" if isinstance(parameter, TyperArgument) else "Options"
            title = getattr(parameter, "rich_help_panel", None) or usual
            groups.setdefault(title, []).append((_typed(parameter), _meaning(parameter)))
            if parameter.required or usual == "Arguments":
                needed.append(_typed(parameter))
    ordered = sorted(groups.items(), key=lambda group: group[0] == LAST_GROUP)
    return CommandHelp(
        " ".join([*needed, "[OPTIONS]"]),
        [" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n")],
        [example for example in examples if example],
        {title: rows for title, rows in ordered if rows},
    )


def _typed(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if isinstance(parameter, TyperArgument):
        return str(value)
    flags = " / ".join(", ".join(o) for o in (parameter.opts, parameter.secondary_opts) if o)
    return flags if parameter.is_flag else f"{flags} {value}"


def _meaning(parameter: Any) -> str:
    default = parameter.default
    if (
        default in (None, (), [])
        or isinstance(default, bool)
        or "default" in parameter.help.lower()
    ):
        return str(parameter.help)
    shown = " ".join(map(str, default)) if isinstance(default, tuple | list) else default
    return f"{parameter.help} Default: {shown}."


def _write(formatter: Any, path: str, page: CommandHelp) -> None:
    formatter.write(f"Usage: {path} {page.usage}\n")
    for paragraph in page.paragraphs:
        formatter.write_paragraph()
        formatter.write_text(paragraph)
    if page.examples:
        with formatter.section("Example"):
            formatter.write("".join(f"  {example}\n" for example in page.examples))
    for title, rows in page.groups.items():
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_WIDEST_FLAG)


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [describe(self).usage]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write(formatter, ctx.command_path, describe(self))


class PlainGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        page = describe(self)
        commands: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            title = getattr(command, "rich_help_panel", "")
            commands.setdefault(title, []).append((name, describe(command).paragraphs[0]))
        page = page._replace(usage="COMMAND [--help]", groups=commands | page.groups)
        _write(formatter, ctx.command_path, page)
