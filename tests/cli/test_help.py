"""`--help`, as a stranger reads it."""

import shlex
from collections import defaultdict

import pytest
import typer.main

from eegstore.cli.app import build_app
from eegstore.cli.help import describe

COMMANDS = typer.main.get_command(build_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_parses(name):
    examples = [shlex.split(example)[1:] for example in describe(COMMANDS[name]).examples]
    assert name in [command for command, *_ in examples]
    for command, *arguments in examples:
        COMMANDS[command].make_context(command, arguments)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_every_flag_whole_in_small_groups(name, cli):
    code, out, _ = cli(name, "--help")
    assert code == 0
    assert "<bool>" not in out
    for parameter in COMMANDS[name].params:
        assert parameter.help
        assert all(flag in out for flag in parameter.opts if flag.startswith("--"))
    assert max(map(len, describe(COMMANDS[name]).groups.values())) <= 9


def test_one_idea_has_one_flag():
    flags = defaultdict(set)
    for command in COMMANDS.values():
        for parameter in command.params:
            if parameter.opts[0].startswith("--"):
                flags[parameter.name].add(parameter.opts[0])
    assert {name: found for name, found in flags.items() if len(found) > 1} == {}


def test_the_shell_completes_a_flag(cli, monkeypatch):
    monkeypatch.setenv("_EEGSTORE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "eegstore ingest --dry")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert cli()[1].split() == ["--dry-run"]
