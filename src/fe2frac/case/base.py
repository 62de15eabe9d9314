"""What all tables of a case share: value types, any letter case, and readable errors."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from fe2frac.case.formula import parse, plain_number
from fe2frac.support.errors import InputError, choices, find_name


class Bare(str):
    """A word of the command line that is not TOML. It is a number for a key that takes one."""


def _number(value: Any) -> Any:
    if isinstance(value, Bare) and (number := plain_number(value)) is not None:
        return number
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {value!r}")
    return value


def _formula(value: Any, number: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return number(value)
    if (plain := plain_number(value)) is None:
        parse(value)
        return str(value)
    if plain and not isinstance(value, Bare) and info.field_name != "angle":
        logging.getLogger("fe2frac").warning(
            'The text "%s" is taken as a number, so this load grows with t. For one that acts in '
            'full from the start, write "%s + 0*t".',
            *[value.strip()] * 2,
        )
    return number(plain)


def _of_position(value: Any, number: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, str) or plain_number(value) is not None:
        return number(value)
    parse(value, "xyz")
    return str(value)


def _name(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _sequence(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


ONE_OR_MORE = BeforeValidator(_sequence)
"""Of a list, for which a single value may stand."""


def locate_file(value: Any, info: ValidationInfo) -> Path:
    """A path relative to the case file, written with either slash and in any letter case."""
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise ValueError(f"expected a file name, not {value!r}")
    given = Path(str(value).replace("\\", "/"))
    path = Path((info.context or {}).get("folder", ".")).absolute()
    try:
        for part in given.expanduser().parts:
            if not (path / part).exists() and path.is_dir():
                part = find_name(part, (entry.name for entry in path.iterdir())) or part
            path /= part
    except (OSError, RuntimeError) as error:
        raise ValueError(f"{given}: {error}") from None
    return path


Number = Annotated[float, BeforeValidator(_number), Field(ge=-1e30, le=1e30)]
Positive = Annotated[float, BeforeValidator(_number), Field(gt=1e-30, le=1e30)]
Count = Annotated[int, BeforeValidator(_number), Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Degree = Annotated[int, BeforeValidator(_number), Field(ge=1, le=2)]
Name = Annotated[str, BeforeValidator(_name), Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
File = Annotated[Path, BeforeValidator(locate_file)]
Vector = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]
if TYPE_CHECKING:
    Value = float | str
    Graded = float | str
    Signed = float | str
else:
    Graded, Signed = (
        Annotated[kind, WrapValidator(_of_position), PlainSerializer(lambda value: value)]
        for kind in (Positive, Number)
    )
    Value = Annotated[Number, WrapValidator(_formula), PlainSerializer(lambda value: value)]
Values = Annotated[tuple[Value, ...], Field(min_length=2, max_length=3)]
Sizes = Annotated[tuple[Positive, ...], ONE_OR_MORE, Field(min_length=1, max_length=3)]
Counts = Annotated[tuple[Count, ...], ONE_OR_MORE, Field(min_length=1, max_length=3)]


def or_word(kind: Any, word: str, noun: str) -> Any:
    """The type of a key that is of some kind, which messages call `noun`, or else one word."""

    def check(value: Any, plain: ValidatorFunctionWrapHandler) -> Any:
        if find_name(value, [word]) if isinstance(value, str) else False:
            return word
        try:
            return plain(value)
        except ValidationError:
            if not isinstance(value, str):
                raise
        raise ValueError(f'expected {noun}, or "{word}", not {value!r}')

    return Annotated[kind, WrapValidator(check), PlainSerializer(lambda value: value)]


def _literals(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for inner in get_args(annotation) for word in _literals(inner)]


class Table(BaseModel):
    """A table of the case file."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _spell(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        spelt: dict[str, Any] = {}
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for given, value in data.items():
            key = find_name(given, fields)
            if key is None and cls.model_config["extra"] == "forbid":
                raise ValueError(f".{given}: unknown key. {choices(given, fields)}")
            words = _literals(fields[key].annotation) if key else []
            if words and value is not None:
                word = find_name(value, words)
                if word is None:
                    raise ValueError(f".{key}: unknown value {value!r}. {choices(value, words)}")
                value = word
            if (key or given) in spelt:
                raise ValueError(f".{key}: it is given twice, in different letter case")
            spelt[key or given] = value
        return spelt


def explain(error: ValidationError) -> InputError:
    """The first fault, as `key: cause`. A cause that starts with a dot continues the key."""
    fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "missing":
        cause = "this key is required"
    elif fault["type"] in ("model_type", "dict_type"):
        cause = f"expected a table, not {fault['input']!r:.60}"
    elif fault["type"] == "tuple_type":
        cause = f"expected a list (for tables, [[{key}]]), not {fault['input']!r:.60}"
    elif fault["type"] in ("too_short", "too_long"):
        least, most = (fault["ctx"].get(bound) for bound in ("min_length", "max_length"))
        bound = f"at least {least}" if least else f"at most {most}"
        cause = f"expected a length of {bound}, not {fault['input']!r:.60}"
    elif fault["type"] != "value_error":
        if isinstance(fault["input"], float) and not abs(fault["input"]) < float("inf"):
            cause = "Input should be a finite number"
        elif fault.get("ctx", {}).get("gt") == 1e-30:
            cause = "Input should be positive (above 1e-30)"
        cause = f"{cause[0].lower()}{cause[1:]}, not {fault['input']!r:.60}"
    if cause.startswith("."):
        return InputError((key + cause).lstrip("."))
    return InputError(f"{key}: {cause}" if key else cause)
