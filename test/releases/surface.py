"""All that a program may rely on, read from the package. A release keeps this as its names.json."""

import argparse
import inspect
from dataclasses import fields, is_dataclass
from enum import Enum

import rins_ros


def _arguments(function):
    """Each as name, kind and default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in parameters
        if not p.name.startswith("_")
    ]


def _members(thing):
    if inspect.isfunction(thing):
        return {"()": _arguments(thing)}
    if issubclass(thing, Enum):
        return {member.name: member.value for member in thing}
    members = {field.name: None for field in fields(thing)} if is_dataclass(thing) else {}
    for name, member in vars(thing).items():
        if inspect.isfunction(member) and ((name == "__init__" and not is_dataclass(thing)) or name[0] != "_"):
            members[name] = _arguments(member)
        elif isinstance(member, property) and name[0] != "_":
            members[name] = None
    return members


def python_names():
    return {name: _members(getattr(rins_ros, name)) for name in rins_ros.__all__}


def flags_of(parser):
    """By flag or positional name: the choices. Subcommands nest."""
    flags = {}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            flags |= {name: flags_of(command) for name, command in action.choices.items()}
        else:
            flags |= dict.fromkeys(action.option_strings or [action.dest], sorted(action.choices or ()))
    return flags


def keys_of(tree):
    """The nesting of a JSON file's names, without its values."""
    return {key: keys_of(value) for key, value in tree.items()} if isinstance(tree, dict) else None
