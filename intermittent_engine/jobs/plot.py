"""One item of a result, drawn with matplotlib."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import polars as pl

from intermittent_engine.core.catalogue import Catalogue
from intermittent_engine.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = {"order_up_to": ("order-up-to level", "-"), "reorder_point": ("reorder point", "--")}


def plot_item(history: Catalogue, rows: Mapping[str, pl.DataFrame], axes: "Axes | None") -> "Axes":
    """`history` has one series, and `rows` are that item's in the result's tables."""
    axes = axes or _new_axes()
    past = history.to_frame()
    axes.plot(past["ds"], past["y"].to_numpy(), color="0.35", drawstyle="steps-mid", label="demand")
    for name in ("forecast", "predictions"):
        if name in rows:
            _draw_forecasts(axes, rows[name], is_wide=name == "predictions")
    for place, row in enumerate(rows.get("plan", pl.DataFrame()).iter_rows(named=True)):
        for column, (label, style) in _LEVELS.items():
            if row[column] is not None:
                text = f"{row['model']}: {label}"
                axes.axhline(row[column], color=f"C{place}", linestyle=style, label=text)
    axes.set_title(str(history.ids[0]), parse_math=False)
    axes.set_ylabel(f"units a {history.calendar.frequency}")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False)
    return axes


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("plot needs matplotlib. Install it, or the extra `plot`.") from None
    return pyplot.subplots(figsize=(9, 3.5), layout="constrained")[1]


def _draw_forecasts(axes: "Axes", rows: pl.DataFrame, is_wide: bool) -> None:
    """Each model's mean, and the band between its outermost quantiles."""
    if is_wide:
        means = [c for c in rows.columns[rows.columns.index("y") + 1 :] if "-lo-" not in c]
        means = [c for c in means if "-hi-" not in c]
        rows = rows.unpivot(means, index=["ds", "cutoff"], variable_name="model", value_name="mean")
    levels = sorted(rows.select(r"^q[\d.]+$").columns, key=lambda name: float(name[1:]))
    for place, ((model,), own) in enumerate(rows.group_by("model", maintain_order=True)):
        own, color = own.sort("ds"), f"C{place}"
        axes.plot(own["ds"], own["mean"].to_numpy(), color=color, label=f"{model}: mean")
        if len(levels) > 1:
            low, high = own[levels[0], levels[-1]].to_numpy().T
            label = f"{model}: {levels[0][1:]}% to {levels[-1][1:]}%"
            axes.fill_between(own["ds"], low, high, color=color, alpha=0.2, lw=0, label=label)
