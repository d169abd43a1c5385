"""What a release offers is offered for good. Add to public_interface.txt; never change or remove a line."""

import argparse
import importlib
import inspect
from pathlib import Path

from firmware_sim.core.events import ANALYSED_BEAT, BEAT, STATE_CHANGE
from firmware_sim.presets.table import PRESETS
from streaming.cli.main import COMMANDS, build_parser

PINNED = Path(__file__).with_name("public_interface.txt")


def parameters(name, function):
    """A line for each parameter, so that one more optional parameter changes no line."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            position = (
                place if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
            )
            default = "..." if callable(parameter.default) else repr(parameter.default)
            optional = "" if parameter.default is parameter.empty else f" = {default}"
            yield f"{name}({position}: {parameter.name}{optional})"


def described(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from described(f"{name}.{member}", getattr(thing, member))
    elif inspect.isfunction(thing):
        yield from parameters(name, thing)
    elif inspect.isclass(thing):
        if issubclass(thing, int):  # an enumeration, whose construction is Python's affair
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
            return
        if inspect.isfunction(thing.__init__):
            yield from parameters(name, thing.__init__)
        for member, value in vars(thing).items():
            if not member.startswith("_"):
                yield from described(f"{name}.{member}", value if inspect.isfunction(value) else None)
    elif isinstance(thing, dict | tuple):
        yield from (f"{name}: {key}" for key in thing)


def flags(command):
    actions = build_parser(command)._actions
    parser = next(action for action in actions if isinstance(action, argparse._SubParsersAction)).choices[
        command
    ]
    for action in parser._actions:
        for flag in action.option_strings or [action.dest.upper()]:
            yield f"ecgstream {command} {flag}"
            yield from (f"ecgstream {command} {flag} {choice}" for choice in action.choices or ())


def interface():
    for package in "drivers", "firmware_sim", "streaming":
        yield from described(package, importlib.import_module(package))
    for command in COMMANDS:
        yield from flags(command)
    for name, preset in PRESETS.items():
        yield f"preset {name}"
        yield from (f"preset {name} {parameter.name}" for parameter in preset.parameters)
    yield from (f"beat {field}" for field in BEAT.names)
    yield from (f"analysed beat {field}" for field in ANALYSED_BEAT.names)
    yield from (f"state change {field}" for field in STATE_CHANGE.names)


def test_the_interface_is_the_pinned_one():
    offered, pinned = set(interface()), set(PINNED.read_text(encoding="utf-8").splitlines())
    assert sorted(pinned - offered) == [], "programs rely on these"
    new = sorted(offered - pinned)
    assert not new, "\n".join([f"add these to {PINNED.name}, and they are promised for good:", *new])
