"""The section of a spec that names a user's class or function, and gives its arguments."""

import inspect
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from inspect import Parameter
from typing import Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, PrivateAttr, WithJsonSchema
from pydantic_core import PydanticCustomError

from somnoray.common.errors import suggest
from somnoray.common.settings import Settings
from somnoray.common.user_code.code import REFERENCE, Code, is_reference
from somnoray.common.user_code.finders import Finder
from somnoray.common.user_code.tracebacks import running

PartName = Annotated[str, WithJsonSchema({"type": "string", "pattern": REFERENCE})]
_NUMBERS = (int, float, "int", "float")


class UserPart(Settings):
    """Every key that is no field is a keyword argument of the class or function."""

    model_config = ConfigDict(extra="allow")

    # Installed packages register names in the entry-point group `somnoray.<group>`.
    group: ClassVar[str]
    # What Somnoray passes: so many arguments by position, and those of these that it names.
    positional: ClassVar[int] = 0
    supplied: ClassVar[tuple[str, ...]] = ()
    # Whether a class makes an object that then gets the positional arguments, as a loss's does.
    is_callable_object: ClassVar[bool] = False

    name: PartName
    _code: Code = PrivateAttr()

    @classmethod
    def library_parts(cls) -> dict[str, str]:
        """Names of a library's classes that need no reference, each with its own."""
        return {}

    @classmethod
    def from_keys(cls, given: Mapping[str, Any], code: Code, finder: Finder | None) -> Self:
        """Imports the code, and checks the keys against its signature."""
        try:
            plain = json.loads(json.dumps(given, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{error}. Give text, numbers, lists or mappings.") from None
        part = cls.model_validate(plain, context=finder)
        part._code = code
        part._check_arguments()
        return part

    @property
    def code(self) -> Code:
        return self._code

    @property
    def fingerprint(self) -> str:
        """A hash of what bears on the result beside the keys."""
        return self._code.digest

    @property
    def arguments(self) -> dict[str, Any]:
        """A copy, which the user's code may change."""
        return dict(json.loads(json.dumps(self.model_extra)))

    @property
    def target(self) -> Any:
        return self._code.load(self.name)

    def create(self, *positional: Any, **supplied: Any) -> Any:
        """Calls the class or function."""
        with running(self.name):
            return self.target(*positional, **self._keywords(supplied))

    def as_function(self, **supplied: Any) -> Callable[..., Any]:
        """An object of the class, or the function with its keyword arguments bound."""
        if inspect.isclass(self.target):
            made: Callable[..., Any] = self.create(**supplied)
            return made
        with running(self.name):
            return partial(self.target, **self._keywords(supplied))

    def without_paths(self) -> Self:
        """Named as a bundle stores it, without the folders of the machine that trained."""
        place, _, attribute = self.name.rpartition(":")
        if not place.endswith(".py"):
            return self
        return self.changed(name=f"{self._code.module.replace('.', '/')}.py:{attribute}")

    def takes(self, key: str) -> bool:
        parameters = self._parameters()
        takes_any = any(one.kind is Parameter.VAR_KEYWORD for one in parameters.values())
        return key in type(self).model_fields or key in parameters or takes_any

    def _keywords(self, supplied: Mapping[str, Any]) -> dict[str, Any]:
        """The spec's keys win over what Somnoray supplies, and a default over None."""
        parameters = self._parameters()
        named = {
            key: value
            for key, value in supplied.items()
            if key in parameters and (value is not None or _is_required(parameters[key]))
        }
        given = {
            key: _as_annotated(value, parameters.get(key)) for key, value in self.arguments.items()
        }
        return named | given

    def replaced_defaults(self, **supplied: Any) -> dict[str, Any]:
        """The defaults of its signature that other values, supplied by Somnoray, take over from."""
        parameters, passed = self._parameters(), self._keywords(supplied)
        return {
            key: parameters[key].default
            for key in supplied
            if key in passed.keys() - self.arguments.keys()
            and parameters[key].default not in (Parameter.empty, None, passed[key])
        }

    def _parameters(self) -> dict[str, Parameter]:
        """Those that a keyword can give."""
        target = self.target
        skipped = 0 if self.is_callable_object and inspect.isclass(target) else self.positional
        parameters = list(parameters_of(target).values())
        leading = [one for one in parameters if one.kind <= Parameter.POSITIONAL_OR_KEYWORD]
        left_out = {one.name for one in leading[:skipped]}
        return {
            one.name: one
            for one in parameters
            if one.name not in left_out and one.kind is not Parameter.VAR_POSITIONAL
        }

    def _check_arguments(self) -> None:
        parameters = self._parameters()
        for key, value in self.arguments.items():
            if not self.takes(key):
                choices = {*parameters, *type(self).model_fields} - {"name", *self.supplied}
                advice = suggest(key, choices) if choices else "It takes none."
                context = {"key": key, "name": self.name, "advice": advice}
                raise PydanticCustomError(
                    "unknown_key", "{name} has no such key. {advice}", context
                )
            if isinstance(value, str) and key in parameters and _is_number(parameters[key]):
                raise ValueError(f"{self.name} takes a number as `{key}`, not '{value}'.")
        for key, parameter in parameters.items():
            if _is_required(parameter) and key not in (*self.arguments, *self.supplied):
                raise ValueError(f"{self.name} needs the key `{key}`. Add it.")


def parameters_of(function: Any) -> Mapping[str, Parameter]:
    with suppress(Exception):  # An annotation may name what only a type checker imports.
        return inspect.signature(function, eval_str=True).parameters
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):  # It is written in C, so it may take anything.
        return {"keywords": Parameter("keywords", Parameter.VAR_KEYWORD)}


def _as_annotated(value: Any, parameter: Parameter | None) -> Any:
    """A mapping as the dataclass that the signature asks for."""
    kind = parameter.annotation if parameter else None
    if not (isinstance(value, dict) and isinstance(kind, type) and is_dataclass(kind)):
        return value
    fields = parameters_of(kind)
    return kind(**{key: _as_annotated(item, fields.get(key)) for key, item in value.items()})


def _is_required(parameter: Parameter) -> bool:
    return parameter.default is Parameter.empty and parameter.kind is not Parameter.VAR_KEYWORD


def _is_number(parameter: Parameter) -> bool:
    return any(parameter.annotation is kind or parameter.annotation == kind for kind in _NUMBERS)


def user_parts(value: object) -> Iterator[UserPart]:
    """Those at any depth of some settings."""
    if isinstance(value, UserPart):
        yield value
    if isinstance(value, Settings):
        value = tuple(vars(value).values())
    for inner in value if isinstance(value, tuple) else ():
        yield from user_parts(inner)


def code_by_reference(settings: object) -> dict[str, Code]:
    """The code that some settings name by a file or a module, not by a registered name."""
    return {part.name: part.code for part in user_parts(settings) if is_reference(part.name)}


def code_of(settings: object) -> tuple[Code, ...]:
    return tuple(part.code for part in user_parts(settings))


def short_name(name: str) -> str:
    """A part's name as a folder or a row can bear it: `Net` for `nets/my_net.py:Net`."""
    plain = re.sub(r"[^A-Za-z0-9._-]+", "-", name.rpartition(":")[2]).strip("._-")
    return plain[:40] or "own"
