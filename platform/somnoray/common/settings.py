"""The base class of all settings, with errors that point at the key."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from somnoray.common.errors import SomnorayError, suggest

PRECISION_VARIABLE = "SOMNORAY_PRECISION"


class Settings(BaseModel):
    """Frozen, with no unknown keys. The docstring below a field is its description."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _name_the_nearest_key(cls, given: Any) -> Any:
        is_closed = cls.model_config["extra"] == "forbid"
        for key in given if isinstance(given, dict) and is_closed else ():
            if key not in cls.model_fields:
                advice = {"key": str(key), "advice": suggest(str(key), cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key. {advice}", advice)
        return given

    @classmethod
    def parse(cls, given: object, origin: object, finder: object = None) -> Self:
        """Raises an error that names `origin` and each wrong key.

        `finder` gives the code that the settings name (`user_code/finders.py`).
        """
        try:
            return cls.model_validate(given, context=finder)
        except ValidationError as error:
            problems = "\n".join(
                f"{origin}: {describe_problem(problem)}" for problem in error.errors()
            )
            raise SomnorayError(problems) from None

    def changed(self, **values: object) -> Self:
        """A copy with these values, which are not checked."""
        return self.model_copy(update=values)


def describe_problem(problem: ErrorDetails) -> str:
    path = [str(part) for part in problem["loc"]]
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "unknown_key":
        path.append(problem["ctx"]["key"])
    elif problem["type"] == "missing":
        message = "this key is required. Add it."
    elif problem["type"] == "model_type":
        message = f"should hold keys and values, not {problem['input']!r:.80}."
    elif problem["type"] != "value_error":
        message = f"{message}, not {problem['input']!r:.80}."
    return f"{'.'.join(path)}: {message}" if path else message


def one_or_several(given: Any) -> Any:
    """Lets a single value stand for a list of one."""
    return given if isinstance(given, list | tuple | dict) or given is None else [given]
