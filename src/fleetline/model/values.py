"""The kinds of value that settings take, each with its bounds and the ways to write it."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from fleetline.model.clock import DAY_MIN, format_clock, parse_clock

# These bounds are far beyond any real service. They catch a slip of units before it takes memory.
MAX_VEHICLES = 1_000_000
MAX_MINUTES = 10_000
MIN_HEADWAY_MIN = 0.1


def _clock_text(value: object) -> str:
    minutes = parse_clock(str(value))
    if minutes is None or minutes > 2 * DAY_MIN:
        raise ValueError(f'{value!r} is not a time of day; write it like "08:00"')
    return format_clock(minutes)


def _date(value: object) -> object:
    """Take GTFS's 20181016 as a date, where pydantic would see a count of seconds."""
    text = str(value)
    return f"{text[:4]}-{text[4:6]}-{text[6:]}" if text.isdigit() else value


def _listed(value: object) -> Sequence[object]:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _cells(value: object) -> object:
    """Turn values into text, as the cells of a table hold them."""
    return [str(item) for item in _listed(value)]


def _id(text: str) -> str:
    """Trim an id as the cells of tables are trimmed, so that a plan for it can be read back."""
    if not text.strip():
        raise ValueError("is empty; give an id")
    return text.strip()


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("needs a number, not true or false")
    return value


Clock = Annotated[str, BeforeValidator(_clock_text)]
Date = Annotated[dt.date, BeforeValidator(_date)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
LineId = Annotated[str, AfterValidator(_id)]
StopId = Annotated[str, AfterValidator(_id)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(ge=0, le=1e12)]
Positive = Annotated[Number, Field(gt=0)]
# No real line comes near this spread. A larger number is more likely a percentage.
MAX_LOAD_CV = 2
LoadCv = Annotated[Number, Field(le=MAX_LOAD_CV)]
Weight = Annotated[Number, Field(ge=0.01, le=100)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Vehicles = Annotated[Count, Field(le=MAX_VEHICLES)]
Minutes = Annotated[Number, Field(le=MAX_MINUTES)]
Headway = Annotated[Minutes, Field(ge=MIN_HEADWAY_MIN)]
Headways = Annotated[tuple[Headway, ...], BeforeValidator(_listed)]
Cells = Annotated[tuple[str, ...], BeforeValidator(_cells)]
Dates = Annotated[tuple[Date, ...], BeforeValidator(_listed)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(_listed)]
ListOfMinutes = Annotated[tuple[Minutes, ...], BeforeValidator(_listed)]


class Section(BaseModel):
    """A table of a scenario file. It cannot be altered, and a key that it lacks is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        populate_by_name=True,
    )
