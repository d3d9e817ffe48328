"""A section of settings, and Pydantic's findings in the words of someone who edits `campaign.toml`."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from bmp_core.base.errors import Fault, InputError
from bmp_core.base.faults import listed, quoted, suggestion

Key = tuple[str, ...]
Model = TypeVar("Model", bound=BaseModel)


def changed(section: Model, **options: object) -> Model:
    """A section with the command-line options that were given, which are checked like its keys."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return section.model_validate({**dict(section), **given})
    except ValidationError as error:
        findings = explain(error, type(section))
        raise InputError(
            *(Fault(f"--{key[0]}".replace("_", "-"), cause) for key, cause in findings)
        ) from None


def explain(error: ValidationError, model: type[BaseModel]) -> list[tuple[Key, str]]:
    """Each faulty key, and the cause."""
    findings: dict[Key, str] = {}
    for details in error.errors():
        key, owner = _follow(details["loc"], model)
        if details["type"] == "union_tag_invalid":
            key = (*key, "kind")
        findings.setdefault(key, _cause(details, owner, model))
    return list(findings.items())


def truth_for_numbers(keys: Mapping[str, Any], section: BaseModel) -> Iterator[tuple[Key, str]]:
    """Pydantic would take `margin = true` for 1."""
    for name, given in keys.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            yield from (((name, *key), cause) for key, cause in truth_for_numbers(given, value))
        elif isinstance(given, bool) and not isinstance(value, bool):
            yield (name,), f"should be a number, not {str(given).lower()}"


def _sections(model: type[BaseModel], name: str) -> list[type[BaseModel]]:
    return _models_in(model.model_fields[name].annotation) if name in model.model_fields else []


def _models_in(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for choice in get_args(annotation) for model in _models_in(choice)]


def _follow(location: tuple[int | str, ...], model: type[BaseModel]) -> tuple[Key, type[BaseModel]]:
    """The key without list positions and a union's tag, and the last section on the way to it."""
    key, steps = [], (step for step in location if isinstance(step, str))
    for step in steps:
        key.append(step)
        sections = _sections(model, step)
        if len(sections) > 1:
            tag = next(steps, None)
            sections = [each for each in sections if tag in get_args(each.model_fields["kind"].annotation)]
        model = sections[0] if sections else model
    return tuple(key), model


def _cause(details: ErrorDetails, owner: type[BaseModel], root: type[BaseModel]) -> str:
    given = details["input"]
    match details["type"]:
        case "extra_forbidden":
            return f"unknown key{_hint(str(details['loc'][-1]), owner, root)}"
        case "missing":
            return "is missing"
        case "value_error":
            return str(details["ctx"]["error"])
        case "union_tag_invalid":
            return f"should be one of {details['ctx']['expected_tags']}, not {quoted(details['ctx']['tag'])}"
        case "too_long":
            return f"{len(given):,} are over the limit of {details['ctx']['max_length']:,}"
        case "too_short" | "string_too_short":
            return "is empty"
        case "model_type" | "model_attributes_type":
            return "should be a [section] of keys"
        case "dict_type":
            return "should be written as { name = ..., other = ... }"
        case "tuple_type":
            return 'should be a list such as ["a", "b"]'
        case "string_type":
            return f"should be text in quotes, not {given}"
    should = details["msg"].removeprefix("Input ").split(", unable")[0].split(", got")[0]
    return f"{should}, not {quoted(given) if isinstance(given, str) else given}"


def _hint(name: str, owner: type[BaseModel], root: type[BaseModel]) -> str:
    if owner is not root and name in root.model_fields:
        return "; it belongs at the top of the file, above every [section]"
    for section in root.model_fields:
        for model in _sections(root, section):
            if name in model.model_fields and "kind" in owner.model_fields.keys() & model.model_fields:
                return f"; it goes with kind = {quoted(get_args(model.model_fields['kind'].annotation)[0])}"
            if name in model.model_fields:
                return f"; it belongs in [{section}]"
    known = list(owner.model_fields)
    return suggestion(name, known) or f"; the keys here are {listed(known)}"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
