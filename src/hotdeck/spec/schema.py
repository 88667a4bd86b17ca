"""The spec as a JSON Schema, from which editors complete and check it."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from hotdeck.spec.fields import AS_TEXT, ONE_OR_MORE
from hotdeck.spec.keys import Settings


class _AsWritten(GenerateJsonSchema):
    """The spec takes a lone value for a list of one, and a number for its text."""

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        strict = super().function_before_schema(schema)
        function = schema["function"]["function"]
        if function is ONE_OR_MORE.func:
            return {"anyOf": [strict, strict["items"]]}
        return strict | {"type": ["string", "number", "boolean"]} if function is AS_TEXT.func else strict

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema() -> dict[str, Any]:
    schema = Settings.model_json_schema(schema_generator=_AsWritten)
    return {"$schema": _AsWritten.schema_dialect} | schema | {"title": "hotdeck spec"}
