"""Print the accuracy tables of these sections, or of all.

The files come from the folder that INTERMITTENT_ENGINE_DATA names. The section `windows` forecasts
the last windows of each catalogue, from one origin each. Window 1 is the last.
"""

from collections.abc import Iterable, Iterator, Sequence

import click
import numpy as np

from benchmarks.accuracy import pooled
from benchmarks.accuracy.catalogues import REAL, catalogue_of, path_of
from benchmarks.accuracy.measures import LEVELS_A, UPPER_LEVELS, Split, measure_a
from benchmarks.accuracy.money import money_rows
from benchmarks.accuracy.published import RECORDS
from benchmarks.accuracy.simulated import tail_rows
from benchmarks.accuracy.small_items import small_items
from benchmarks.accuracy.stability import stability_rows, update_rows
from benchmarks.accuracy.strata import STRATA, strata_of

_FEWEST_ITEMS = 200  # Of a stratum in a window, to be counted.
_RIVALS = ("formula", "LightGBM")
_TABLES = {
    "money": ("The priced replays", money_rows),
    "tails": ("Simulated spares: the chance of passing a level, true / expected", tail_rows),
    "stability": ("Changes that should not matter", stability_rows),
    "updates": ("The time of an update", update_rows),
}

Scores = dict[str, float]


def scores_of(split: Split, groups: tuple[str, ...], with_lightgbm: bool) -> Scores:
    scores, quantiles = {}, {}
    for label, name in ("pooled", pooled.NETWORK), ("formula", pooled.FORMULA):
        quantiles[label], model, scores[f"seconds {label}"] = pooled.forecast(
            split, LEVELS_A + UPPER_LEVELS, groups, name
        )
        totals = pooled.totals(split, model)
        scored, actual = ~np.isnan(totals.drps), np.nansum(split.holdout.demand, axis=1)
        scores[f"total {label}"] = totals.drps[scored].mean()
        scores[f"bias {label}"] = totals.mean[scored].sum() / actual[scored].sum() - 1
        for stratum, members in strata_of(split).items():
            if (members & scored).sum() >= _FEWEST_ITEMS:
                gaps = totals.coverage_gaps[:, members & scored].mean(axis=1)
                scores |= {
                    f"{stratum} {q} {label}": gap
                    for q, gap in zip(pooled.CALIBRATED_LEVELS, gaps, strict=True)
                }
    if with_lightgbm:
        from benchmarks.accuracy import boosting

        quantiles["LightGBM"], scores["seconds LightGBM"] = boosting.forecast(split, groups)
    for label, found in quantiles.items():
        scores[f"A {label}"] = measure_a(split, found)
        scores[f"upper {label}"] = measure_a(split, found, UPPER_LEVELS)
    return scores


def _mean(windows: Sequence[Scores], key: str, over: str | None = None) -> float:
    """Of a score or of a ratio, over the windows that have it."""
    having = [each for each in windows if key in each and (over or key) in each]
    return (
        float(np.mean([each[key] / (each[over] if over else 1) for each in having]))
        if having
        else np.nan
    )


def _window_rows(results: dict[str, dict[int, Scores]]) -> Iterator[list[str]]:
    yield [
        "Catalogue, horizon",
        "Window",
        "`pooled`",
        "Formula",
        "LightGBM",
        "Total's DRPS ÷ formula's",
        "Processor seconds",
        "Times faster than LightGBM",
    ]
    for name, windows in results.items():
        for number, scores in windows.items():
            measures = (f"{_mean([scores], f'A {label}'):.4f}" for label in ("pooled", *_RIVALS))
            total = _mean([scores], "total pooled", "total formula")
            faster = _mean([scores], "seconds LightGBM", "seconds pooled")
            yield [
                f"{name}, {REAL[name].horizon}",
                str(number),
                *measures,
                f"{total:.3f}",
                f"{scores['seconds pooled']:.1f}",
                f"{faster:.1f}",
            ]


def _average_rows(results: dict[str, dict[int, Scores]]) -> Iterator[list[str]]:
    ratios = [
        *((score, rival) for score in ("A", "upper") for rival in _RIVALS),
        ("total", "formula"),
    ]
    yield [
        "Catalogue",
        *(f"{score} ÷ {rival}" for score, rival in ratios),
        "Bias",
        "Formula's bias",
    ]
    for name, windows in results.items():
        scores = list(windows.values())
        means = (
            f"{_mean(scores, f'{score} pooled', f'{score} {rival}'):.3f}" for score, rival in ratios
        )
        yield [
            name,
            *means,
            *(f"{_mean(scores, f'bias {label}'):+.1%}" for label in ("pooled", "formula")),
        ]


def _calibration_rows(results: dict[str, dict[int, Scores]], label: str) -> Iterator[list[str]]:
    yield ["Catalogue", *(stratum.title() for stratum in STRATA)]
    for name, windows in results.items():
        gaps = [
            [
                _mean(list(windows.values()), f"{stratum} {q} {label}")
                for q in pooled.CALIBRATED_LEVELS
            ]
            for stratum in STRATA
        ]
        yield [
            name,
            *("" if np.isnan(a) else f"{100 * a:+z.1f} / {100 * b:+z.1f}" for a, b in gaps),
        ]


def _published_rows() -> Iterator[list[str]]:
    yield ["Measure, catalogue, horizon", "`pooled`", "Best published", "Check value, reproduced"]
    for record in (each for each in RECORDS if path_of(each.data).exists()):
        title = f"{record.name}, {record.data}, {record.horizon}"
        if not record.reproduces_check():
            raise click.ClickException(f"The check value is not reproduced for {title}.")
        yield [
            title,
            f"{record.of_pooled():.4f}",
            f"{record.published} ({record.holder})",
            record.check_value,
        ]


def _print_table(title: str, rows: Iterable[list[str]]) -> None:
    heads, *body = rows
    lines = (
        f"| {' | '.join(row)} |".replace(" nan ", " ")
        for row in (heads, ["---"] * len(heads), *body)
    )
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(["windows", *_TABLES]))
@click.option("--only", "names", multiple=True, type=click.Choice(list(REAL)), help="A catalogue.")
@click.option("--window", "windows", multiple=True, type=click.IntRange(1), default=(1, 2, 3))
@click.option("--lightgbm", default=2, help="Run the slow baseline in windows up to this one.")
def main(
    sections: tuple[str, ...], names: tuple[str, ...], windows: tuple[int, ...], lightgbm: int
) -> None:
    for section in sections or (["windows"] if names else ["windows", *_TABLES]):
        if section == "windows":
            _print_windows(names, windows, lightgbm)
        else:
            title, rows = _TABLES[section]
            _print_table(title, rows())


def _print_windows(names: tuple[str, ...], windows: tuple[int, ...], lightgbm: int) -> None:
    results: dict[str, dict[int, Scores]] = {}
    for name in names or REAL:
        if not path_of(name).exists():
            click.echo(
                f"Left out {name}: {REAL[name].file} is not in INTERMITTENT_ENGINE_DATA.", err=True
            )
            continue
        splits = (Split(catalogue_of(name), REAL[name].horizon, window) for window in windows)
        results[name] = {
            each.window: scores_of(each, REAL[name].groups, each.window <= lightgbm)
            for each in splits
            if each.origin >= 2 * each.horizon
        }
        click.echo("\n".join(map("  ".join, [*_window_rows({name: results[name]})][1:])), err=True)
    _print_table("Measure A in each window (lower is better)", _window_rows(results))
    _print_table("The mean over the windows of pooled's score ÷ a rival's", _average_rows(results))
    for label in "pooled", "formula":
        _print_table(
            f"Totals' 0.9 / 0.95 quantiles by {label}: coverage less that expected, in points",
            _calibration_rows(results, label),
        )
    if 1 in windows and not names:
        _print_table("Against published figures", _published_rows())
    if 1 in windows and "retail by week" in results:
        rows = map(small_items, (pooled.NETWORK, pooled.FORMULA))
        _print_table(
            "Retail items with a peak of 1", [["Model", "Items", "Units held", "Fill rate"], *rows]
        )


if __name__ == "__main__":
    main()
