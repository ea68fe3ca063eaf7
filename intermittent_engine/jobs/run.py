"""Run a job from its input to its result, and to its folder if it has one.

Importing this module must not import Numba, which loads while the input is being read.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from intermittent_engine.core.diagnostics import announce, by_severity, note, refuse_warnings
from intermittent_engine.core.process import release_freed_memory, unwinding_on_termination
from intermittent_engine.core.source import ChunkLoader, Source
from intermittent_engine.io.read import Data, open_source
from intermittent_engine.jobs.execution.progress import Progress, watching
from intermittent_engine.jobs.execution.workers import (
    ThreadWorkers,
    Workers,
    even_chunk_size,
    in_background,
    process_chunks,
    started_ahead,
)
from intermittent_engine.jobs.job import Job, Parts
from intermittent_engine.jobs.options.shared import JobConfig
from intermittent_engine.jobs.output.draft import ReportWriter, file_names, write_draft
from intermittent_engine.jobs.output.fingerprints import input_fingerprints, with_frames_collected
from intermittent_engine.jobs.output.folder import (
    RunFolder,
    claim,
    explaining_stops,
    temporary_folder,
)
from intermittent_engine.jobs.output.record import Record, describe_run, timestamp
from intermittent_engine.jobs.result import Result, in_memory
from intermittent_engine.models.registry import parse_model

if TYPE_CHECKING:
    from distributed import Client

Frame = pl.DataFrame | pl.LazyFrame

_ROWS_COMPARED = 100
_MANY_SERIES = 20_000  # With fewer, the workers' own Parquet would have very small row groups.


def run_job(
    name: str, data: Data, config: JobConfig, write_report: ReportWriter, client: "Client | None"
) -> Result[Any]:
    """The result of the job of this name. Notes and progress go to standard error."""
    started = timestamp()
    with unwinding_on_termination(), ExitStack() as stack:
        folder = _claimed(config.out, stack) if config.out else None
        scratch = folder.scratch if folder else stack.enter_context(temporary_folder())
        config = with_frames_collected(config)
        workers = stack.enter_context(_workers(config, client))
        opening = open_source(data, config, scratch, workers.map)
        reading = started_ahead(lambda: stack.enter_context(opening), config.threads)

        # Neither these imports nor a refusal need wait for a large file to be read.
        kind = job_type(name)
        for model in config.models:
            parse_model(model)
        progress = stack.enter_context(watching(config.quiet))
        fingerprints = {}
        if folder:
            folder.check_free(file_names(kind.result_type, config))
            fingerprints = in_background("Reading", progress, partial(input_fingerprints, config))

        source = in_background("Reading", progress, reading)
        announce(source.notes, config.quiet, config.strict)
        if config.items is not None or source.has_attributes:
            from intermittent_engine.jobs.item_attributes import with_item_attributes

            source = in_background(
                "Reading", progress, lambda: with_item_attributes(source, config)
            )
        job = in_background("Preparing", progress, lambda: kind.prepare(config, source))
        release_freed_memory()  # Learning needs more than any later step.
        run = _Run(job, source, workers, progress)
        describe = partial(describe_run, name, data, job.config, source, fingerprints, started)
        result = run.into(folder, describe, write_report) if folder else run.in_memory()
    announce((each for each in result.notes if each not in source.notes), config.quiet)
    return result


def job_type(name: str) -> type[Job[Any]]:
    return getattr(import_module(f"{__package__}.{name}"), f"{name.title()}Job")


def _claimed(out: Path, stack: ExitStack) -> RunFolder:
    folder = None
    stack.enter_context(explaining_stops(out, lambda: bool(folder and folder.has_begun)))
    folder = stack.enter_context(claim(out))
    return folder


def _workers(config: JobConfig, client: "Client | None") -> AbstractContextManager[Workers]:
    scheduler = client or config.scheduler
    if not scheduler:
        return closing(ThreadWorkers(config.threads))
    from intermittent_engine.jobs.execution.cluster import dask_workers

    return dask_workers(scheduler, config.threads)


@dataclass(frozen=True)
class _Run:
    job: Job[JobConfig]
    source: Source
    workers: Workers
    progress: Progress

    def in_memory(self) -> Result[Any]:
        chunks = self._chunks(self._chunk_size())
        frames = process_chunks(self.job, chunks, None, self.workers, self.progress)

        def finish() -> Result[Any]:
            result = self._finish({name: frame.lazy() for name, frame in frames.items()})
            return replace(result, tables={name: in_memory(t) for name, t in result.tables.items()})

        return in_background("Finishing", self.progress, finish)

    def into(
        self, folder: RunFolder, describe: Callable[[], Record], write_report: ReportWriter
    ) -> Result[Any]:
        job, config = self.job, self.job.config
        record = in_background("Preparing", self.progress, describe)
        chunks = self._chunks(folder.begin(record, self._chunk_size(), config.resume))
        finished = folder.parts.finished()
        if config.resume:
            done = f"Resuming with {len(finished):,} of {len(chunks):,} chunks finished."
            announce([note("resuming", done)], config.quiet)
        remaining = {number: load for number, load in chunks.items() if number not in finished}
        files = replace(folder.parts, as_parquet=self._encoded_by_workers())
        process_chunks(job, remaining, files, self.workers, self.progress)

        def finish() -> Result[Any]:
            parts = folder.parts.scan()
            result = self._finish(parts)
            return write_draft(folder, result, parts, record, write_report)

        result = in_background("Writing", self.progress, finish)
        folder.publish()
        return result

    def _encoded_by_workers(self) -> set[str]:
        if len(self.source) < _MANY_SERIES and not self.job.config.partitioned:
            return set()
        return {name for name, each in self.job.result_type.declared_tables().items() if each.saved}

    def _chunk_size(self) -> int:
        even = even_chunk_size(self.source, self.workers.size, self.job.worthwhile_series)
        return self.job.config.chunk_size or even

    def _chunks(self, size: int) -> dict[int, ChunkLoader]:
        return dict(enumerate(self.source.chunks(size)))

    def _finish(self, parts: Parts) -> Result[Any]:
        job, source = self.job, self.source
        tables, own_notes = job.finish(parts)
        if job.config.out:
            tables = {**tables, **job.illustrate(tables, source)}
        if (keys := source.keys()) is not None:
            saved = {name for name, each in job.result_type.declared_tables().items() if each.saved}
            tables = {n: _with_keys(t, keys) if n in saved else t for n, t in tables.items()}
        notes = by_severity((*source.notes, *job.model_set.notes, *own_notes))
        if job.config.strict:
            refuse_warnings(notes)
        parameters = job.model_set.saved()
        return job.result_type(job.config, notes, len(source), source.calendar, tables, parameters)


def _with_keys(table: Frame, keys: pl.DataFrame) -> Frame:
    """Add those that it lacks, at the end. One whose name means something else is `item_NAME`."""
    schema = table.collect_schema()
    if schema.get("unique_id") != keys.schema["unique_id"]:
        return table
    top = table.lazy().head(_ROWS_COMPARED).collect()
    theirs = top.select("unique_id").join(keys, "unique_id", "left", maintain_order="left")
    names = {
        name: name if name not in schema or top[name].equals(theirs[name]) else f"item_{name}"
        for name in keys.columns[1:]
    }
    lacking = keys.rename(names).drop(set(names.values()) & set(schema))
    joined = table.lazy().join(lacking.lazy(), "unique_id", "left", maintain_order="left")
    return joined if isinstance(table, pl.LazyFrame) else joined.collect()
