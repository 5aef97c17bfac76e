"""A JSON Schema of specs as people write them, for editors."""

import inspect
from typing import Any

from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import core_schema

from somnoray.common.settings import one_or_several
from somnoray.common.user_code.registry import registered
from somnoray.common.user_code.user_part import UserPart
from somnoray.data.recordings.stage_codes import StageCodes
from somnoray.data.views import VIEWS
from somnoray.experiments.spec.experiment_spec import Spec
from somnoray.models import ARCHITECTURES
from somnoray.training.phases import Phase

Schema = dict[str, Any]

# `SpecRequest` resolves these before there is a `Spec`.
_FILE_KEYS = {
    "extends": {
        "type": ["string", "array"],
        "items": {"type": "string"},
        "description": "One or several specs to start from, by name or path. Keys are merged, "
        "lists are replaced, and `null` removes a key.",
    },
    "set": {
        "type": "object",
        "description": "Overrides as `--set` takes them, which can reach into an inherited list.",
    },
}
# A spec may leave these out, as their descriptions say.
_FILLED_IN = ("name", "model", "view")


def spec_schema() -> Schema:
    schema = Spec.model_json_schema(schema_generator=_AsWritten)
    for name, settings in (*ARCHITECTURES.items(), *VIEWS.items()):
        schema["$defs"][settings.__name__]["properties"]["name"]["const"] = name
    for part in UserPart.__subclasses__():
        name_key = schema["$defs"][part.__name__]["properties"]["name"]
        if names := [*registered(part.group), *part.library_parts()]:
            name_key["anyOf"] = [{"pattern": name_key.pop("pattern")}, {"enum": names}]
    schema["properties"] = _FILE_KEYS | schema["properties"]
    return {"$schema": _AsWritten.schema_dialect, **schema, "title": "Somnoray spec"}


class _AsWritten(GenerateJsonSchema):
    """Allows the short forms that the spec's own validators expand."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: core_schema.StringSchema) -> Schema:
        """A number is taken as text, as in `exclude: [200001]`."""
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def dict_schema(self, schema: core_schema.DictSchema) -> Schema:
        mapping = super().dict_schema(schema)
        if "patternProperties" in mapping:
            mapping["additionalProperties"] = False
        return mapping

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> Schema:
        expanded = super().function_before_schema(schema)
        if schema["function"]["function"] is one_or_several:
            return {"anyOf": [expanded["items"], expanded]}
        return expanded

    def model_schema(self, schema: core_schema.ModelSchema) -> Schema:
        section = super().model_schema(schema)
        # A class's own keys matter more than those it inherits, so they are listed first.
        declared = inspect.get_annotations(schema["cls"])
        keys = dict(sorted(section["properties"].items(), key=lambda item: item[0] not in declared))
        section["properties"] = keys
        for name, field in schema["cls"].model_fields.items():
            keys[name]["description"] = " ".join((field.description or "").split())
            if field.is_required() and name not in _FILLED_IN:
                keys[name]["description"] += " Required."
        if schema["cls"] is StageCodes:
            for stage in keys.values():
                stage["type"] = ["array", "string", "number"]
            return section | {"type": ["object", "string"]}
        # A phase lies in a list, and lists are not merged. Only its name marks a user's part.
        if schema["cls"] is not Phase and not issubclass(schema["cls"], UserPart):
            # `extends`, `--set` or `--cohort` may give a key, and `null` removes an inherited one.
            section.pop("required", None)
            section["properties"] = {name: _or_null(key) for name, key in keys.items()}
        return section


def _or_null(key: Schema) -> Schema:
    notes = {name: key.pop(name) for name in ("description", "default") if name in key}
    options = key["anyOf"] if list(key) == ["anyOf"] else [key]
    if {"type": "null"} not in options:
        options = [*options, {"type": "null"}]
    return notes | {"anyOf": options}
