"""Lists what a user's program can rely on, one fact to a line."""

import argparse
import dataclasses
import inspect
from importlib import resources

import npe2

import napari_mind as mind
from napari_mind.cli.arguments import parser


def surface(returned):
    """`returned` holds objects that functions return, by the name to list them under."""
    lines = []
    for name in mind.__all__:
        lines += _described(name, getattr(mind, name))
    for name, value in returned.items():
        lines += _members(name, type(value))
    return sorted({*lines, *_flags("napari-mind", parser()), *_manifest()})


def _described(name, value):
    yield name
    if not inspect.isclass(value):
        yield from _parameters(name, value)
        return
    for base in value.__mro__[1:]:
        if base.__module__ == "builtins" and base is not object:
            yield f"{name} is a {base.__name__}"
    if not issubclass(value, BaseException):
        yield from _parameters(name, value)
        yield from _members(name, value)
        # A new abstract method would break the user's subclass, so all are on one line.
        yield f"{name} requires {sorted(getattr(value, '__abstractmethods__', ()))}"


def _members(name, owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    for member in {*dir(owner), *(field.name for field in fields)}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(owner, member, None)):
                yield from _parameters(f"{name}.{member}", method)


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(parameters):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        yield f"{name}({where}: {parameter.name}{_default(parameter.default)})"
    yield f"{name} needs {[p.name for p in parameters if p.default is p.empty]}"


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    plain = value is None or isinstance(value, str | int | float | tuple)
    return f"={value!r}" if plain else "=..."


def _flags(name, command):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, inner in action.choices.items():
                yield from _flags(f"{name} {word}", inner)
            continue
        for flag in action.option_strings or [action.metavar]:
            yield f"{name} {flag} takes={action.nargs} default={action.default}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())
            offered = (action.help or "").partition("One of: ")[2].partition(". ")[0]
            yield from (f"{name} {flag} {c}" for c in offered.split(", ") if c)


def _manifest():
    manifest = npe2.PluginManifest.from_file(resources.files(mind) / "napari.yaml")
    given = manifest.contributions
    yield f"plugin {manifest.name} {manifest.display_name}"
    yield from (f"plugin command {command.id}" for command in given.commands)
    yield from (f"plugin widget {w.command} {w.display_name}" for w in given.widgets)
    yield from (f"plugin sample {s.command} {s.key}" for s in given.sample_data)
    for reader in given.readers:
        yield f"plugin reader {reader.command} folders={reader.accepts_directories}"
        yield from (f"plugin reads {pattern}" for pattern in reader.filename_patterns)
    for writer in given.writers:
        yield f"plugin writer {writer.command} {writer.layer_types}"
        yield from (f"plugin writes {end}" for end in writer.filename_extensions)


def returned_objects(source, output):
    """Return one of each kind of object that a function returns but no name exports."""
    stack = mind.read(source)
    report = mind.denoise_file(source, output, sigma=1, threshold=5, refine=False)
    return {
        "read()": stack,
        "denoise_file()": report,
        "denoise_file().convergence": report.convergence,
        "solve().history[0]": mind.solve([0.0, 9.0], sigma=1, threshold=2).history[0],
    }
