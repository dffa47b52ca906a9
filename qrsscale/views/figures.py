"""The main figures of a run, for the report and for papers."""

import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from upath import UPath

from qrsscale.specs import unknown
from qrsscale.store.files import write_file
from qrsscale.views import style
from qrsscale.views.agreement import Agreement, agreement
from qrsscale.views.standings import Standings
from qrsscale.views.style import STRETCHED, stretch, stretched_axis

FORMATS = ("svg", "png")
WIDTH_IN, ROW_IN = 6.4, 0.24
_SHADES = 24  # few enough for the colour bar to stay a vector drawing
_CHARACTER_IN = 0.072
_SETTINGS: Any = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,  # a $ in a name is a $
    "svg.fonttype": "none",
    "svg.hashsalt": "qrsscale",
    "savefig.dpi": 300,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.edgecolor": style.GREY,
    "grid.color": style.RULE,
    "ytick.left": False,
    "xtick.bottom": False,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], style.INK),
}


@contextmanager
def drawing() -> Iterator[None]:
    """Draw alike whatever the user's matplotlib settings are, and leave those as they were."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def encode(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    unsigned = dict.fromkeys(["Creator", "Date", "Format", "Type"]) if format == "svg" else None
    figure.savefig(content, format=format, metadata=unsigned)
    return content.getvalue()


def main_figures(standings: Standings, format: str) -> dict[str, bytes]:
    """The content of each figure's file, by name. A figure with nothing to show is left out."""
    ranking, figures = standings.ranking, {}
    with drawing():
        if ranking["f1"].notna().any():
            figures["ranking"] = _ranking(ranking)
            figures["sensitivity_precision"] = _sensitivity_precision(ranking)
            if ranking["records"].max() > 1:
                figures["spread"] = _spread(standings)
            if len((pairs := agreement(standings)).detectors) > 1:
                figures["agreement"] = _agreement(pairs)
            if standings.run.validation and len(standings.check):
                figures["check"] = _check(standings.check)
        return {name: encode(figure, format) for name, figure in figures.items()}


def save_figures(standings: Standings, folder: UPath, format: str) -> list[UPath]:
    if format not in FORMATS:
        raise unknown("figure format", format, FORMATS)
    files = {folder / f"{k}.{format}": v for k, v in main_figures(standings, format).items()}
    for path, content in files.items():
        write_file(path, content)
    return list(files)


def room_for(labels: Iterable[str]) -> float:
    """Inches for a column of labels. Measuring them would take as long as drawing the figure."""
    return 0.25 + _CHARACTER_IN * max(map(len, labels), default=0)


def set_ticks(axis: matplotlib.axis.Axis, ticks: Mapping[float, str]) -> None:
    axis.set_ticks(list(ticks), list(ticks.values()))


def _axes(height: float, *, left: float, right: float = 0.2, bottom: float = 0.55) -> Axes:
    """The only axes of a new figure, from their height and margins in inches."""
    total = height + bottom + 0.1
    box = left / WIDTH_IN, bottom / total, 1 - (left + right) / WIDTH_IN, height / total
    return Figure((WIDTH_IN, total)).add_axes(box)


def _rows(ranking: pd.DataFrame, positions: np.ndarray, title: str) -> Axes:
    axes = _axes(ROW_IN * max(len(ranking), 4), left=room_for(ranking["label"]))
    limits, ticks = stretched_axis(positions)
    axes.set(xlim=limits, ylim=(0.4 - len(ranking), 0.6), xlabel=f"{title} ({STRETCHED})")
    set_ticks(axes.xaxis, ticks)
    axes.set_yticks(ranking["y"], ranking["label"])
    axes.grid(axis="x")
    return axes


def _ranking(ranking: pd.DataFrame) -> Figure:
    f1, low, high = positions = stretch(ranking[["f1", "f1_low", "f1_high"]]).T
    axes = _rows(ranking, positions, "F1")
    axes.hlines(ranking["y"], low, high, ranking["colour"], linewidth=2, alpha=0.55)
    axes.scatter(f1, ranking["y"], 32, ranking["colour"], zorder=3)
    return _figure(axes)


def _spread(standings: Standings) -> Figure:
    spread, worst = standings.spread, standings.worst_records
    p5, p25, median, p75, p95 = ends = stretch(spread[["p5", "p25", "median", "p75", "p95"]]).T
    axes = _rows(standings.ranking, np.append(ends, stretch(worst["f1"])), "F1 of a record")
    axes.hlines(spread["y"], p5, p95, spread["colour"], linewidth=1)
    axes.hlines(spread["y"], p25, p75, spread["colour"], linewidth=9, alpha=0.3)
    axes.plot(stretch(worst["f1"]), worst["y"], ".", color=style.MUTED, markersize=3, alpha=0.6)
    axes.plot(median, spread["y"], "|", color=style.INK, markersize=9, markeredgewidth=2)
    return _figure(axes)


def _labelled_points(table: pd.DataFrame, titles: dict[str, str], *, alike: bool) -> Axes:
    """`titles` names the x and the y column. With `alike`, both axes have the same limits."""
    x, y = both = stretch(table[list(titles)]).T
    (x_limits, x_ticks), (y_limits, y_ticks) = (stretched_axis(both if alike else v) for v in both)
    axes = _axes(max(3, 0.17 * len(table)), left=0.75, right=room_for(table["label"]) + 0.2)
    x_title, y_title = (f"{title} (%)" for title in titles.values())
    axes.set(xlim=x_limits, ylim=y_limits, xlabel=x_title, ylabel=y_title)
    set_ticks(axes.xaxis, x_ticks)
    set_ticks(axes.yaxis, y_ticks)
    axes.grid()
    edge, heights = x_limits[1] + 0.04 * np.ptp(x_limits), style.label_heights(y, y_limits)
    leaders = [x, np.full(len(x), edge)], [y, heights]
    axes.plot(*leaders, color=style.GREY, linewidth=0.5, clip_on=False)
    axes.scatter(x, y, 32, table["colour"], zorder=3)
    for label, height in zip(table["label"], heights, strict=True):
        axes.text(edge, height, f"\N{NO-BREAK SPACE}{label}", va="center")
    return axes


def _sensitivity_precision(ranking: pd.DataFrame) -> Figure:
    titles = {"sensitivity": "Sensitivity", "precision": "Precision"}
    return _figure(_labelled_points(ranking.dropna(subset=list(titles)), titles, alike=False))


def _check(check: pd.DataFrame) -> Figure:
    titles = {"f1_manual": "F1 against the annotations", "f1_consensus": "F1 against the consensus"}
    axes = _labelled_points(check, titles, alike=True)
    axes.plot(axes.get_xlim(), axes.get_xlim(), color=style.INK, linewidth=0.8, linestyle="--")
    return _figure(axes)


def _agreement(pairs: Agreement) -> Figure:
    names = [style.shorten(name) for name in pairs.detectors]
    room, places = room_for(names), np.arange(len(names))
    axes = _axes(ROW_IN * max(len(names), 4), left=room, right=1.1, bottom=0.75 * room + 0.1)
    shade = stretch(pairs.f1)
    limits, ticks = stretched_axis(shade)
    blues = matplotlib.colormaps["Blues"].resampled(_SHADES)
    cells = axes.pcolormesh(places, places, shade, cmap=blues, clim=limits, edgecolor="white")
    axes.set_xticks(places, names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(places, names)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    bar = axes.inset_axes((1.03, 0, 0.03, 1))
    scale = _figure(axes).colorbar(cells, bar, label="F1 of the pair (%)")
    scale.set_ticks(list(ticks), labels=list(ticks.values()))
    if len(names) <= style.MOST_NUMBERED_CELLS:
        for i, j in np.argwhere(np.tril(np.isfinite(shade))):
            ink = "white" if shade[i, j] > np.mean(limits) else style.INK
            text = style.percent(pairs.f1[i, j], 1)
            axes.text(j, i, text, ha="center", va="center", size=7.5, color=ink)
    return _figure(axes)


def _figure(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
