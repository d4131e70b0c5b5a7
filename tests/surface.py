"""Describes the public surface, and what a later one lacks. As a script, prints it as JSON."""

import dataclasses
import importlib
import inspect
import json
import typing

import typer
from pydantic import BaseModel

from ssclass import pipeline
from ssclass.pipeline.cli import app
from ssclass.schemas import Instance
from ssclass.schemas.stored.results import INSTANCES, RESULTS, SUMMARY

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    return {
        each.name: {
            "place": place if each.kind.name in POSITIONAL else None,
            "kind": each.kind.name,
            "required": each.default is each.empty and not each.kind.name.startswith("VAR"),
            "default": None if each.default is each.empty else repr(each.default),
        }
        for place, each in enumerate(inspect.signature(function).parameters.values())
    }


def our_classes(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("ssclass"):
        yield hint
    for argument in typing.get_args(hint):
        yield from our_classes(argument)


def members(kind, types):
    """Adds a class to `types`, and the classes that its fields and methods lead to."""
    if kind.__name__ in types:
        return
    found = types[kind.__name__] = {}
    found["bases"] = {b.__name__: {} for b in kind.__mro__[1:] if b.__module__ == "builtins"}
    hints = []
    if issubclass(kind, BaseModel):
        found["parameters"] = {
            name: {"required": field.is_required(), "default": repr(field.default)}
            for name, field in kind.model_fields.items()
        }
        hints = [field.annotation for field in kind.model_fields.values()]
    elif dataclasses.is_dataclass(kind):
        found["parameters"] = parameters(kind)
        hints = list(typing.get_type_hints(kind).values())
    for base in kind.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("ssclass") else ():
            if name == "__fspath__" or not name.startswith(("_", "model_")):
                function = getattr(member, "fget", getattr(member, "func", member))
                if inspect.isfunction(function):
                    found[name] = {"parameters": parameters(member)} if function is member else {}
                    hints.append(typing.get_type_hints(function).get("return"))
    for other in (each for hint in hints for each in our_classes(hint)):
        members(other, types)


def python():
    names, types = {}, {}
    for package in "pipeline", "schemas", "workers":
        module = importlib.import_module(f"ssclass.{package}")
        for name in module.__all__:
            value, entry = getattr(module, name), names.setdefault(f"{package}.{name}", {})
            hint = value
            if not inspect.isclass(value):
                released_form, *_ = [*typing.get_overloads(value), value]
                hint = typing.get_type_hints(released_form)["return"]
                entry["parameters"] = parameters(value)
                entry["returns"] = getattr(hint, "__name__", str(hint))
            for kind in our_classes(hint):
                members(kind, types)
    return {"names": names, "types": types}


def choices(hint):
    for each in typing.get_args(hint):
        yield from [each] if typing.get_origin(hint) is typing.Literal else choices(each)


def flags(command):
    hints = typing.get_type_hints(inspect.unwrap(command.callback))
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    return {
        f"argument {arguments.index(each)}" if each in arguments else flag: {
            "required": each.required,
            "default": repr(each.default),
            "takes a value": not getattr(each, "is_flag", False),
            "choices": {choice: {} for choice in choices(hints.get(each.name))},
        }
        | ({"repeats": True} if each.multiple or each.nargs < 0 else {})
        for each in command.params
        for flag in (*each.opts, *each.secondary_opts)
    }


def columns():
    one = Instance(costs=[1, 2], probs=[0.5, 0.5], cuts=[1])
    frames = {"evaluate": pipeline.evaluate(one), "audit": pipeline.audit(one)}
    schemas = {name: frame.schema for name, frame in (frames | pipeline.catalog()).items()}
    for name, schema in ("results", RESULTS), ("instances", INSTANCES), ("summarize", SUMMARY):
        schemas[name] = dict(zip(schema.names, schema.types, strict=True))
    return {name: {c: str(kind) for c, kind in each.items()} for name, each in schemas.items()}


def describe():
    commands = typer.main.get_command(app).commands
    return python() | {
        "commands": {name: {"parameters": flags(each)} for name, each in commands.items()},
        "columns": columns(),
        "catalog": {key: {n: {} for n in each["name"]} for key, each in pipeline.catalog().items()},
    }


def breaks(old, new, path=""):
    """Whatever is gone or changed. An addition is a break only if it must be given."""
    if not isinstance(old, dict):
        if old != new:
            yield f"{path} was {old}, and is {new}"
        return
    for key in old:
        if key.startswith("_"):  # a private field of a dataclass
            continue
        if key not in new:
            yield f"{path}/{key} is gone"
        elif not (old.get("required") and key in ("required", "default")):
            yield from breaks(old[key], new[key], f"{path}/{key}")
    if path.endswith("/parameters"):
        for key in new.keys() - old.keys():
            if new[key]["required"]:
                yield f"{path}/{key} is new and has no default"


if __name__ == "__main__":
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in describe().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
