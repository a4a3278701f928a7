"""Gives the reference the docstring that each kind of load makes from its `PARAMETERS`.

mkdocstrings reads the source without running it, and so would miss those sections.
"""

import inspect
from typing import Any

import griffe


class KindDocstrings(griffe.Extension):
    """Replaces the docstring of each class that declares `PARAMETERS`."""

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if "PARAMETERS" in cls.members and cls.docstring:
            cls.docstring.value = inspect.cleandoc(griffe.dynamic_import(cls.path).__doc__)
