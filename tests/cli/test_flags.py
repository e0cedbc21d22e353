"""Scripts rely on the flags. Add to `flags.txt`; a line may change only to accept more."""

import argparse
from pathlib import Path

from nixtla_e2etd.cli.arguments import build_parser

ARITIES = {None: "1", "?": "0 or 1", "*": "0 or more", "+": "1 or more"}


def describe(action):
    yield f"takes {ARITIES.get(action.nargs, action.nargs)}"
    if isinstance(action, argparse._AppendAction):
        yield "repeats add up"
    if action.required:
        yield "required"
    elif action.default is not argparse.SUPPRESS:
        yield f"default {action.default}"
    if action.choices:
        yield f"one of {sorted(action.choices)}"


def flags(parser, command="nixtla-e2etd"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from flags(subparser, f"{command} {name}")
        else:
            names = " ".join(action.option_strings) or action.metavar or action.dest
            yield f"{command} {names}: {'; '.join(describe(action))}"
    for group in parser._mutually_exclusive_groups:
        names = " ".join(action.option_strings[0] for action in group._group_actions)
        yield f"{command}: at most one of {names}"


def test_commands_and_flags_are_the_pinned_ones():
    pinned = Path(__file__).with_name("flags.txt").read_text().splitlines()
    assert sorted(flags(build_parser())) == sorted(pinned)
