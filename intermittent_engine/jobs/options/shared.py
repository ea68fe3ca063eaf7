"""The options that every job shares. A field is at once a flag, a config key and a keyword."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from intermittent_engine.core.errors import InputError, refuse_url
from intermittent_engine.io.options import Names, ReadOptions, TableFormat, split_at_commas
from intermittent_engine.models.interface import InstanceName, Model, distinct, name_of

if TYPE_CHECKING:
    from intermittent_engine.distributions.prediction import Sampling


MAX_HORIZON = 1_000
MAX_PATHS = 10_000_000
DEFAULT_MODEL = "pooled"


class Also:
    """Further flags for a field, as in `Annotated[int, Also("-n")]`. A long one is a key too."""

    def __init__(self, *flags: str) -> None:
        self.flags = flags


def _listed(given: Any) -> Any:
    """A number, a list, or text such as "0.5,0.9", as a flat list."""
    if isinstance(given, str):
        return given.replace(",", " ").split()
    if isinstance(given, list | tuple):
        return [item for each in given for item in _listed(each)]
    return [given] if isinstance(given, int | float) else given


def _from_percent(given: Any) -> Any:
    """The text "95%" as 0.95."""
    is_percent = isinstance(given, str) and re.fullmatch(r"\d*\.?\d+ ?%", given)
    return given.rstrip(" %") + "e-2" if is_percent else given


def _each_model(given: Any, validate: ValidatorFunctionWrapHandler) -> tuple[str, ...]:
    """Split "ses,sba" at its commas, but not at one before a `key=value`. Drop repeats."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Model)
    names: list[str] = []
    for text in map(name_of, given if is_several else [given]):
        is_instance = isinstance(text, InstanceName)
        names += [text] if is_instance else re.split(r"\s*,\s*(?![^,:]*=|\s*$)", text)
    validate(names)  # Its result would be plain text, without the instances.
    return distinct(names)


def _each_level(levels: tuple[float, ...]) -> tuple[float, ...]:
    """Levels that differ by rounding alone, as 0.3 and 0.1 + 0.2 do, are one."""
    return tuple({f"{level:.12g}": level for level in levels}.values())


def _as_pairs(given: Any) -> Any:
    return [f"{key}={name}" for key, name in given.items()] if isinstance(given, dict) else given


Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Probability = Annotated[float, Field(gt=0, lt=1), BeforeValidator(_from_percent)]
Probabilities = Annotated[
    tuple[Probability, ...], BeforeValidator(_listed), AfterValidator(_each_level)
]
Models = Annotated[Names, Field(min_length=1), WrapValidator(_each_model), Also("-m", "--model")]


class JobConfig(ReadOptions):
    """Each job adds its own fields, and may give `models` another default."""

    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)

    models: Models = Field(
        (DEFAULT_MODEL,), description="Model, as NAME or NAME:key=value; repeat for several."
    )
    out: Annotated[Path | None, Also("-o")] = Field(
        None, description="Folder for the results. Without it nothing is saved."
    )
    format: TableFormat = Field("parquet", description="File format of the tables.")
    partitioned: bool = Field(
        False, description="Leave each large Parquet table as a folder of the workers' parts."
    )
    report: bool = Field(True, description="Write report.html into the folder.")
    method: Literal["auto", "exact", "simulate"] = Field(
        "auto",
        description="Coarsen wide distributions (auto), list every count, or simulate throughout.",
    )
    paths: int = Field(100_000, ge=1, le=MAX_PATHS, description="Simulated paths per series.")
    seed: int = Field(0, description="Seed of every random draw.")
    items: Path | Any = Field(
        None,
        union_mode="left_to_right",
        description="Table of item data: costs, lead times, stock, targets and other attributes.",
    )
    item_col: Annotated[Names, BeforeValidator(_as_pairs)] = Field(
        (), description="Name a column of the item data, as in 'lead_time=HEADING'; repeatable."
    )
    features: Annotated[Names, AfterValidator(split_at_commas)] | None = Field(
        None,
        description="Item attributes that pooled learns from: unit_cost unless given; '' for none.",
    )
    group_col: Names = Field(
        (), description="Attribute within whose groups items learn from each other; repeatable."
    )
    parameters: Path | Any = Field(
        None,
        union_mode="left_to_right",
        description="Reuse the pooled parameters of a run folder, a parameters.json or a result.",
    )
    threads: int | None = Field(
        None, ge=1, le=1024, description="Threads to use; one for each core unless given."
    )
    chunk_size: int | None = Field(
        None, ge=1, description="Series in one piece of work; no result depends on it."
    )
    scheduler: str | None = Field(
        None, description="Run on Dask: a scheduler's address, or 'local' to start a cluster."
    )
    resume: bool = Field(False, description="Continue the interrupted run for this folder.")
    strict: bool = Field(False, description="Stop at any warning, with exit status 2.")
    json_summary: Annotated[bool, Also("--json")] = Field(
        False, description="Print the summary and diagnostics as JSON on standard output."
    )
    quiet: Annotated[bool, Also("-q")] = Field(False, description="Show no progress or notes.")

    @field_validator("out", "parameters")
    @classmethod
    def _from_home(cls, given: Any) -> Any:
        return given.expanduser() if isinstance(given, Path) else given

    @model_validator(mode="after")
    def _folder_options_agree(self) -> Self:
        refuse_url(self.out, "--out")
        if self.partitioned and not (self.out and self.format == "parquet"):
            raise InputError("--partitioned needs --out, and the format parquet.")
        if self.resume and not self.out:
            raise InputError("--resume needs the --out folder of the interrupted run.")
        return self

    @property
    def sampling(self) -> "Sampling":
        from intermittent_engine.distributions.prediction import Sampling

        return Sampling(
            self.seed, self.paths, always=self.method == "simulate", exact=self.method == "exact"
        )


def _several(given: Any) -> Any:
    """A frame is iterable, but is one table."""
    return given if isinstance(given, list | tuple) else (given,)


# The type of a repeatable option whose values are tables: each a path, or a frame from Python.
Tables = Annotated[
    tuple[Annotated[Path | Any, Field(union_mode="left_to_right")], ...], BeforeValidator(_several)
]
