"""Complete the docstrings and signatures of the public calls, so that `help()` explains every argument.

Each argument is described once in the source. The other calls that take it copy that description.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from hot.solvers.settings import Settings

Documented = TypeVar("Documented", bound=Callable[..., Any])

_SECTION = re.compile(r"(?ms)^Args:\n(.*?)(?=^\S|\Z)")
_ARGUMENT = re.compile(r"(?m)^    \**(\w+): .*\n(?:        .*\n)*")


def documented(options: type, *models: Callable[..., Any]) -> Callable[[Documented], Documented]:
    """Spell out `**options` in a call's signature, and describe its arguments as the `models` do.

    The call's own descriptions come first, then those of the first model that has one.
    """

    def complete(call: Documented) -> Documented:
        signature = inspect.signature(call)
        named = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        defaults = {field.name: field.default for field in fields(Settings)}
        for model in models:
            defaults |= {name: one.default for name, one in inspect.signature(model).parameters.items()}
        parameters = named + [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=defaults[name], annotation=kind)
            for name, kind in _annotations(options).items()
            if name not in signature.parameters
        ]
        if call.__doc__ is not None:  # Under `python -OO` there are no docstrings.
            texts = {name: text for one in (*models[::-1], call) for name, text in _descriptions(one).items()}
            section = "Args:\n" + "".join(texts[one.name] for one in parameters) + "\n"
            call.__doc__ = _SECTION.sub(lambda _: section, inspect.cleandoc(call.__doc__) + "\n", count=1)
        call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return call

    return complete


def _annotations(options: type) -> dict[str, str]:
    """Each option's type as it is written. Evaluating it would import torch."""
    return {name: kind.__forward_arg__ for name, kind in options.__annotations__.items()}


def _descriptions(call: object) -> dict[str, str]:
    section = _SECTION.search(inspect.cleandoc(call.__doc__ or "") + "\n")
    return {found[1]: found[0] for found in _ARGUMENT.finditer(section[1] if section else "")}
