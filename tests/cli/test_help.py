"""Every command's help is whole, and its example is one that the command accepts."""

import re
import shlex

import pytest
import typer

from testbed.cli.main import app


def _commands(group, path=()):
    for name, inner in group.commands.items():
        if hasattr(inner, "commands"):
            yield from _commands(inner, (*path, name))
        else:
            yield pytest.param((*path, name), inner, id=" ".join((*path, name)))


@pytest.mark.parametrize("group", [(), ("code",)])
def test_no_summary_is_cut_at_80_columns(command, monkeypatch, group):
    monkeypatch.setenv("COLUMNS", "80")
    listed = command(*group, "--help")[1].partition("Commands:\n")[2].partition("\n\n")[0]
    assert listed
    for line in listed.splitlines():
        assert re.fullmatch(r"  \w+ +[A-Z].*\w[.?]", line)


@pytest.mark.parametrize(("path", "parser"), list(_commands(typer.main.get_command(app))))
def test_each_command_has_an_example_and_explains_its_options(command, path, parser):
    text = command(*path, "--help")[1]
    (example,) = re.findall(rf"Example:\n +testbed {' '.join(path)} (.*)", text)
    parser.make_context(path[-1], shlex.split(example))
    for option in parser.params:
        assert re.fullmatch(r"[A-Z].*\.(  \[default: .*\])?", option.help)
