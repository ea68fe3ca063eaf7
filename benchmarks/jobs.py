"""Jobs as whole processes that read a file and write a run folder."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from benchmarks.catalogues import KNOWN, demand, saved
from benchmarks.measure import RELEASE, ROOT, Bench, Finding, Process, Target, check, gain

LARGE_SIZES = {"million": (1_000_000, 60), "ten_million": (10_000_000, 60)}
_NEGBIN = "negbin-undamped"


def jobs(bench: Bench) -> Iterator[Finding]:
    """Whole jobs on real catalogues, with their default models, learning included"""
    cases = (
        ("RAF", "evaluate --horizon 12", 4),
        ("hospital", "evaluate --horizon 12", 4),
        ("RAF", "backtest --lead-time 3", 4),
        ("RAF", "backtest --items", 4),
        ("refinery", "backtest --items", 4),
        ("retail by week", "backtest --lead-time 16 -m pooled", 10),
        ("RAF", "forecast --horizon 12", 1),
        ("RAF", "plan --lead-time 3 --fill-rate 0.95", 1),
    )
    for name, line, least in cases if bench.release or not bench.quick else cases[1::3]:
        known, (job, *options) = KNOWN[name], line.split()
        items = bench.real_data(known.file.replace(".", "-items."))
        if options == ["--items"] and items and not bench.quick:
            label, data, options = name, bench.real_data(known.file), ["--items", items]
        else:
            line = line.replace("--items", "--lead-time 3")
            label, table = demand(bench, name, bench.size(known.series, 10))
            data, options = saved(bench, table, "jobs"), line.split()[1:]
        ours, released = bench.job(job, data, *options)
        size = f"{known.series:,}"
        yield {"Catalogue": label, "Series": size, "Job": f"`{line}`", **ours.cells()}
        yield from gain(f"{label}, {line}", ours, released, least)


def million(bench: Bench) -> Iterator[Finding]:
    """A million synthetic series of 60 months, forecast 6 months ahead"""
    series, periods = LARGE_SIZES["million"]
    forecast = "forecast", bench.synthetic(bench.size(series, 20), periods), "--horizon", 6, "-m"
    for model, least in (("pooled", 2), (_NEGBIN, 2.2))[bench.size(0, 1) :]:
        ours, released = bench.job(*forecast, model)
        yield {"Model": f"`{model}`", "Run on": "threads", **ours.cells()}
        yield from gain(f"a million series, {model}", ours, released, least)
        yield Target(f"a million series, {model}: MiB", ours.peak_mib, most=1024)

    def other(*options: object) -> Process:
        run = bench.command(*forecast, _NEGBIN, *options, "--out", bench.scratch / "other")
        for name in "forecast", "lead_time", "fits":
            first, second = (bench.scratch / out / f"{name}.parquet" for out in ("ours", "other"))
            is_same = pl.read_parquet(first).equals(pl.read_parquet(second))
            check(is_same, f"{options} leave the table {name} as it is")
        return run

    alone, dask = other("--threads", 1), other("--scheduler", "local")
    for way, run in ("`--threads 1`", alone), ("`--scheduler local`", dask):
        yield {"Model": f"`{_NEGBIN}`", "Run on": way, **run.cells()}
    yield Target("a million series: speed ÷ one thread's", alone.seconds / ours.seconds, 1.7)
    yield Target("a million series: Dask's speed ÷ threads'", ours.seconds / dask.seconds, 0.8)


def ten_million(bench: Bench) -> Iterator[Finding]:
    """Ten million such series, with negbin-undamped"""
    if bench.quick:  # It would repeat the section before.
        return
    options = "--horizon", 6, "-m", _NEGBIN, "--out", bench.scratch / "large"
    one, ten = (
        bench.command("forecast", bench.synthetic(*size), *options) for size in LARGE_SIZES.values()
    )
    rows = pl.scan_parquet(bench.scratch / "large" / "lead_time.parquet").select(pl.len())
    check(rows.collect().item() == LARGE_SIZES["ten_million"][0], "every series has its row")
    ratio = ten.seconds / one.seconds
    yield {"Model": f"`{_NEGBIN}`", **ten.cells(), "Time ÷ a million's": f"{ratio:.1f}"}
    yield Target("ten million series: time ÷ a million's", ratio, most=11)
    yield Target("ten million series: MiB", ten.peak_mib, most=1536)


def start_up(bench: Bench) -> Iterator[Finding]:
    """Short commands, once the kernels are compiled"""
    tiny = "forecast", bench.synthetic(20, 60), "--horizon", 6
    cases = [("`forecast` of 20 series", tiny, 0.6)]
    if bench.real_data("carparts.parquet") and (bench.release or not bench.quick):
        cases.append(("the auto-parts study", ("run", ROOT / "configs" / "auto-parts.toml"), 0.6))
    for case, arguments, most in cases:
        ours, released = bench.job(*arguments, repeats=5)
        yield {"Command": case, "Seconds": f"{ours.seconds:.2f}"}
        if released:
            claim = f"{case}: time ÷ {RELEASE}'s {released.seconds:.2f} s"
            yield Target(claim, ours.seconds / released.seconds, most=most)
    yield {"Command": "`--help`", "Seconds": f"{bench.command('--help', repeats=5).seconds:.2f}"}


def first_run(bench: Bench) -> Iterator[Finding]:
    """The first `make run`, which compiles"""
    if bench.quick:
        return

    def cold_and_warm(name: str, **where: object) -> tuple[float, float]:
        job = "evaluate", ROOT / "data" / "sample.parquet", "--horizon", 6
        cache = {"NUMBA_CACHE_DIR": str(bench.scratch / f"cache-{name}")}
        cache["NUMBA_CACHE_LOCATOR_CLASSES"] = ""  # It would take precedence.
        run = partial(
            bench.command, *job, "--out", bench.scratch / name, environment=cache, **where
        )
        return run().seconds, run().seconds

    cold, warm = cold_and_warm("ours")
    yield {"First run": f"{cold:.0f} s", "Second run": f"{warm:.1f} s"}
    if bench.release:
        first, second = cold_and_warm("release", checkout=bench.release)
        claim = f"the first run: compiling ÷ {RELEASE}'s {first - second:.0f} s"
        yield Target(claim, (cold - warm) / (first - second), most=1)
