"""Turns what a user wrote into settings, or into messages that say what to change."""

import json
import re
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from intercensal.common.problem_codes import ErrorCode
from intercensal.common.problems import Problem, suggestion
from intercensal.settings.inputs import ClosingCensus, Covariates, DatedInput, Input, Lookup, Proxy, ReplicateWeights
from intercensal.settings.kinds import KINDS
from intercensal.settings.studies import Study

# The name becomes part of a view's, and PostgreSQL cuts those at 63 bytes.
_NAME = re.compile(r"\w[\w .-]*")
_LONGEST_NAME = 57


def validate(name: str, given: object) -> tuple[Study | None, list[Problem]]:
    """A study's settings with their defaults filled in, or None and the problems with what was given."""
    if not _NAME.fullmatch(name) or len(name.encode()) > _LONGEST_NAME:
        return _refused(
            f"a study's name has at most {_LONGEST_NAME} letters, digits, spaces, dots, hyphens or underscores."
        )
    if not isinstance(given, dict):
        return _refused("a study is a map of settings, starting with its kind. Check the indentation.")
    kind = given.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        found = "kind is missing." if kind is None else f'kind is "{kind}", which is no kind of study.'
        return _refused(f"{found} {suggestion(str(kind), KINDS)}")
    try:
        return KINDS[kind].model_validate(given), []
    except ValidationError as error:
        return None, _problems(KINDS[kind], error.errors())


def restore(settings: str) -> Study:
    """Settings that were validated and stored as JSON."""
    given = json.loads(settings)
    return KINDS[given["kind"]].model_validate(given)


def as_stored(settings: str) -> Study:
    """Stored settings without validation, which an earlier version's may fail. Inputs stay plain dictionaries."""
    given = json.loads(settings)
    return KINDS[given["kind"]].model_construct(**given)


def json_schema() -> dict[str, Any]:
    """A schema of study files, for editors."""
    definitions: dict[str, Any] = {}
    for model in KINDS.values():
        schema = model.model_json_schema()
        definitions |= schema.pop("$defs") | {model.__name__: schema}
    # An input may be given as a bare name.
    for input_model in (Input, Proxy, Covariates, DatedInput, ClosingCensus):
        key = input_model.__name__
        definitions[key] = {"anyOf": [{"type": "string"}, definitions[key]]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "intercensal studies",
        "type": "object",
        "additionalProperties": {"anyOf": [{"$ref": f"#/$defs/{model.__name__}"} for model in KINDS.values()]},
        "$defs": _allow_single_values(definitions),
    }


def _allow_single_values(schema: Any) -> Any:
    """The schema, with a single value allowed wherever a setting takes one or a list."""
    if isinstance(schema, list):
        return [_allow_single_values(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    # "x-one-or-more" is the mark that the type `Several` puts on such a setting.
    inner = {("anyOf" if key == "oneOf" else key): _allow_single_values(part) for key, part in schema.items()}
    if inner.pop("x-one-or-more", False) and "items" in inner:
        notes = {key: inner.pop(key) for key in ("description", "default", "title") if key in inner}
        return {"anyOf": [inner, inner["items"]], **notes}
    return inner


def _refused(text: str) -> tuple[None, list[Problem]]:
    return None, [Problem("error", "invalid_setting", text)]


def _problems(model: type[Study], errors: list[ErrorDetails]) -> list[Problem]:
    """Pydantic's errors as problems in the user's terms, with one for each place in the settings."""
    by_place: dict[str, Problem] = {}
    suggestions = set()
    # Unknown settings come first, so that a missing one that they were meant to be is not reported twice.
    for error in sorted(errors, key=lambda error: error["type"] != "extra_forbidden"):
        # Pydantic's path also names the forms of a union, which are not part of what the user wrote.
        path = [part for part in error["loc"] if not re.match(r"<|\[key|dict\[|constrained-", str(part))]
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        code: ErrorCode = "invalid_setting"
        if error["type"] == "extra_forbidden":
            advice = suggestion(str(path[-1]), _settings_at(model, path[:-1]))
            suggestions.add(advice)
            code, text = "unknown_setting", f"{place} is not a setting. {advice}"
        elif error["type"] == "missing":
            if f'Did you mean "{path[-1]}"?' in suggestions:
                continue
            text = f"{place} is missing."
        elif error["type"] == "value_error":
            text = f"{place} {error['msg'].removeprefix('Value error, ')}".strip()
        else:
            # Pydantic's "Input should be a valid integer, unable to ..." becomes "should be a valid integer".
            wanted = re.sub(r"^\w+ should", "should", error["msg"]).split(", unable")[0].split(" or instance of")[0]
            text = f"{place} is {error['input']!r:.80}, but {wanted.replace('dictionary', 'map')}."
        setting = str(path[0]) if path and path[0] in model.declared_inputs() else None
        # A setting with two forms fails as both: keep the later, plainer one.
        by_place[place] = Problem("error", code, text, setting)
    # A problem within a setting says more than one with the whole of it.
    return [
        problem for place, problem in by_place.items() if not any(other.startswith(f"{place}.") for other in by_place)
    ]


def _settings_at(model: type[BaseModel], path: list[str | int]) -> list[str]:
    """The names of the settings that are allowed at this place, from which to suggest one."""
    if "recode" in path:
        model = Lookup
    elif "replicate_weights" in path:
        model = ReplicateWeights
    elif path:
        field = model.model_fields.get(str(path[0]))
        model = _model_within(field.annotation if field else None) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_within(annotation: Any) -> type[BaseModel] | None:
    """The class of settings inside a field's type, such as Input in a list of inputs, or None."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_within, get_args(annotation))), None)
