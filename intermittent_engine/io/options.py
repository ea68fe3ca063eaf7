"""The choices that settle how a file is read. Each field is also a flag and a config key."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from intermittent_engine.core.errors import InputError

TableFormat = Literal["parquet", "csv", "xlsx"]
Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: (given,) if isinstance(given, str) else given)
]


def split_at_commas(texts: tuple[str, ...]) -> tuple[str, ...]:
    names = (name.strip() for text in texts for name in text.split(","))
    return tuple(dict.fromkeys(filter(None, names)))


def _as_text(given: Any) -> Any:
    return str(given) if isinstance(given, date | int) else given


def _as_texts(given: Any) -> Any:
    return tuple(map(_as_text, given if isinstance(given, list | tuple) else [given]))


PeriodText = Annotated[
    str | None, BeforeValidator(_as_text, json_schema_input_type=str | date | int | None)
]
PeriodTexts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class ReadOptions(BaseModel):
    """None leaves a choice to the reader, which decides from the file or asks."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    sheet: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="Workbook sheet, by name or number from 1.",
    )
    encoding: str | None = Field(
        default=None, description="Encoding of a text file, such as cp1252."
    )
    layout: Literal["long", "across", "down"] | None = Field(
        default=None, description="A row per item and period, periods across, or periods down."
    )
    header_row: int | None = Field(
        default=None, ge=0, description="Row of the column names, from 1; 0 if there are none."
    )
    columns: str | None = Field(
        default=None, description="Pattern for the demand columns of a wide table, such as 'QTY_*'."
    )
    id_col: Names = Field(
        default=(), description="Column that names the item; repeat for part × location."
    )
    time_col: Names = Field(
        default=(), description="Column of dates or period numbers; repeat for year and week."
    )
    target_col: str | None = Field(default=None, description="Column of demand.")
    count_rows: bool = Field(default=False, description="Take each row for one unit of demand.")
    where: Names = Field(
        default=(),
        description="Keep the rows with COLUMN=VALUE[,VALUE], or with != the others; repeatable.",
    )
    bad_rows: Literal["refuse", "skip"] = Field(
        default="refuse", description="What to do with a row that has no item, date or number."
    )
    unit_col: str | None = Field(
        default=None,
        description="Column of each row's unit of measure, or of its conversion factor.",
    )
    negate: bool = Field(default=False, description="Demand is written as negative quantities.")
    covariates: Annotated[Names, AfterValidator(split_at_commas)] = Field(
        default=(), description="Columns that are known ahead, such as price,promo."
    )
    in_stock_col: str | None = Field(
        default=None, description="Column that is false or 0 where sales understate demand."
    )
    out_of_stock_col: str | None = Field(
        default=None, description="Column that is true or 1 where sales understate demand."
    )
    date_format: str | None = Field(
        default=None, description="Spelling of dates, such as %d/%m/%Y."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="Decimal mark of numbers written as text."
    )
    freq: Literal["day", "week", "month", "quarter", "year"] | None = Field(
        default=None, description="Sum demand into periods of this length."
    )
    until: PeriodText = Field(default=None, description="The last period to use, as a date.")
    exclude: PeriodTexts = Field(
        default=(),
        description="Read the periods DATE[..DATE] as missing for every item; repeat for more.",
    )
    partial: Literal["missing", "keep"] = Field(
        default="missing", description="What to do with a last period that is clearly unfinished."
    )
    absent: Literal["zero", "missing"] = Field(
        default="zero", description="What a period without a row means."
    )
    start: Literal["item", "catalogue"] | None = Field(
        default=None, description="Start a series at its own first record, or at the catalogue's."
    )
    blank: Literal["missing", "zero"] | None = Field(
        default=None, description="What a blank cell means."
    )
    duplicates: Literal["sum", "error"] = Field(
        default="sum", description="What to do with a repeated item and period."
    )
    negative: Literal["clip", "error"] = Field(
        default="clip",
        description="What to do with returns: net them, with 0 as the floor, or stop.",
    )
    fractional: Literal["round", "error", "keep"] = Field(
        default="round", description="What to do with demand that is not a whole number."
    )
    complete: bool = Field(
        default=False, description="Keep only series with a value in every period."
    )
    min_demand_periods: int = Field(
        default=0, ge=0, description="Keep only series with demand in at least this many periods."
    )
    demand_in_first: int | None = Field(
        default=None, ge=1, description="Keep only series with demand in the first N periods."
    )
    demand_in_last: int | None = Field(
        default=None, ge=1, description="Keep only series with demand in the last N periods."
    )

    @model_validator(mode="after")
    def _rows_are_well_chosen(self) -> Self:
        if faulty := next((text for text in self.where if "=" not in text.lstrip("=")), None):
            raise InputError(f"Invalid --where {faulty!r}. Write COLUMN=VALUE or COLUMN!=VALUE.")
        if self.count_rows and (self.target_col or self.negate or self.columns):
            raise InputError(
                "--count-rows reads no quantities. Leave out --target-col, --columns and --negate."
            )
        if self.in_stock_col and self.out_of_stock_col:
            raise InputError("Give either --in-stock-col or --out-of-stock-col, and not both.")
        return self

    def is_stated(self, *options: str) -> bool:
        """Whether the user gave one of these, even if with its default value."""
        return any(getattr(self, name) for name in self.model_fields_set.intersection(options))


class FutureOptions(ReadOptions):
    """For the jobs that look past the last period."""

    future: Path | Any = Field(
        default=None,
        union_mode="left_to_right",
        description="Table of unique_id, ds and the covariates for the coming periods.",
    )
