"""What a program can depend on: public names, their arguments, and the case studies' flags.

`python -m tests.released.surface > tests/released/<commit>/surface.json` pins a release.
"""

import argparse
import dataclasses
import inspect
import json
import re
import runpy
import sys
from pathlib import Path
from unittest import mock

import pytest

import pyomo_dr as dr

SCRIPTS = Path(__file__).parents[2] / "case_studies"


def arguments(function):
    """Return each argument as `[name, kind, default]`, the default being None if it is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(name, cls, manual):
    """Yield a class's constructor, and those of its members that the manual names."""
    if {"__init__", "__signature__"} & vars(cls).keys() or hasattr(cls, "_fields"):
        yield name, arguments(cls)
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for member in sorted({*dir(cls), *fields}):
        if not member.startswith("_") and re.search(rf"[`.]{member}[`(]", manual):
            value = getattr(cls, member, None)
            yield f"{name}.{member}", arguments(value) if inspect.isfunction(value) else None


def public_names(manual):
    for name in dr.__all__:
        value = getattr(dr, name)
        if name == "DemandResponse":
            yield name, arguments(value._ComponentDataClass.build)
        elif inspect.ismodule(value):
            for inner, function in inspect.getmembers(value, inspect.isfunction):
                if function.__module__ == value.__name__ and not inner.startswith("_"):
                    yield f"{name}.{inner}", arguments(function)
        elif inspect.isfunction(value):
            yield name, arguments(value)
        elif issubclass(value, Exception):
            yield name, None
        else:
            yield from members(name, value, manual)


def flags(script):
    """Return a case study's flags, without running it."""
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse,
        pytest.MonkeyPatch.context() as patch,
    ):
        parse.side_effect = StopIteration
        patch.setitem(sys.modules, "pypsa", mock.Mock())  # which needs an environment of its own
        try:
            runpy.run_path(str(SCRIPTS / f"{script}.py"))["main"]([])
        except StopIteration:
            actions = parse.call_args.args[0]._actions
    return sorted(name for action in actions for name in action.option_strings or [action.dest])


if __name__ == "__main__":
    sys.path.append(str(SCRIPTS))
    pages = "".join(page.read_text("utf-8") for page in (SCRIPTS.parent / "docs").rglob("*.md"))
    listed = re.findall(r"\w+", " ".join(re.findall(r"members: \[([^\]]*)\]", pages)))
    pages += "".join(f"`{member}`" for member in listed)
    scripts = [path.stem for path in sorted(SCRIPTS.glob("*.py"))]
    parts = {"names": dict(public_names(pages)), "flags": {s: flags(s) for s in scripts}}
    lines = {
        part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in rows.items())
        for part, rows in parts.items()
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}")
