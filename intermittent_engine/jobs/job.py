"""The three steps of every job: prepare once, process each chunk, finish over all the parts."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self

import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.source import Source
from intermittent_engine.jobs.result import Config, Result

if TYPE_CHECKING:
    from intermittent_engine.jobs.model_set import ModelSet

Frames = dict[str, pl.DataFrame]
Parts = Mapping[str, pl.LazyFrame]
Tables = Mapping[str, pl.DataFrame | pl.LazyFrame]


class Outcome(NamedTuple):
    tables: Tables  # Each declared by the job's result type.
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Job(ABC, Generic[Config]):
    """A job is immutable, and is pickled to reach a worker."""

    name: ClassVar[str]
    result_type: ClassVar[type[Result[Any]]]
    worthwhile_series: ClassVar[int] = 512  # In a smaller chunk, Python's own time would count.

    config: Config
    model_set: "ModelSet"

    @classmethod
    @abstractmethod
    def prepare(cls, config: Any, source: Source) -> Self:
        """Check the config against the catalogue, and learn whatever all the chunks share."""

    @abstractmethod
    def process(self, chunk: Catalogue) -> Iterator[Frames]:
        """Named frames for one batch of the chunk after another, in the order of the series.

        A series' rows must lie together and depend on that series alone.
        """

    @abstractmethod
    def finish(self, parts: Parts) -> Outcome:
        """The final tables, from the frames of each name laid end to end.

        Polars adds floats piece by piece, so a sum of its own would depend on the chunk size. A
        part that is returned as it is costs least, as the workers have already encoded it.
        """

    def illustrate(self, tables: Tables, source: Source) -> Frames:
        """Further tables of a saved run, for which a few series must be loaded again."""
        return {}


def by_series(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """One frame from several (one to a model, say), with each series' rows together."""
    joined = pl.concat(frames, how="diagonal")
    is_in_order = joined["unique_id"].is_sorted()
    return joined if is_in_order else joined.sort("unique_id", maintain_order=True)


def by_name(pieces: Iterable[Frames]) -> dict[str, list[pl.DataFrame]]:
    named = defaultdict(list)
    for piece in pieces:
        for name, frame in piece.items():
            named[name].append(frame)
    return named


def joined_by_series(pieces: Iterable[Frames]) -> Frames:
    return {name: by_series(frames) for name, frames in by_name(pieces).items()}
