"""The trials' results as tables and as a figure."""

from dataclasses import dataclass
from itertools import groupby
from statistics import mean

from matplotlib.figure import Figure
from race import print_table

from drnmpc_ros.analysis import drawing
from trials.trial import LEVEL, Score, Trial

_CONTROLLERS = {
    "nominal": ("nominal MPC", drawing.GREY),
    "constant": ("best constant margin, found in hindsight", drawing.AMBER),
    "ours": ("ours", drawing.BLUE),
}
# Where the figure marks a lost plant, on its axis of percentages.
_LOST = 200


@dataclass(frozen=True)
class Result:
    trial: Trial
    nominal: Score
    ours: Score
    constant: Score | None
    """None if no constant margin keeps the level."""
    margin: float | None

    @property
    def cost_ratio(self) -> float | None:
        """Ours to that of the best constant margin."""
        return (
            self.ours.cost / self.constant.cost if self.constant and not self.ours.is_lost else None
        )


def print_tables(results: list[Result]) -> None:
    """One line for each controller, and one for each plant and variant."""
    totals = []
    for name, (title, _) in _CONTROLLERS.items():
        scores = [score for result in results if (score := getattr(result, name))]
        kept = f"{sum(score.keeps_level for score in scores)} of {len(results)}"
        lost, failed = sum(s.is_lost for s in scores), sum(s.failed_steps for s in scores)
        totals.append((title, kept, lost, failed))
    print_table(("Controller", "Trials within 5%", "Plants lost", "Failed steps"), totals)
    header = ("Plant", "Variant", "Nominal", "Ours", "Best margin", "Its clearance")
    print_table((*header, "Our clearance", "Cost ratio"), map(_line, _groups(results)))


def draw(results: list[Result]) -> Figure:
    groups = _groups(results)
    figure = Figure(figsize=(10, 1.2 + 0.24 * len(groups)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for line, group in enumerate(groups):
        for shift, (name, (title, colour)) in enumerate(_CONTROLLERS.items(), -1):
            scores = [score for result in group if (score := getattr(result, name))]
            rates = [_LOST if score.is_lost else 100 * score.rate for score in scores]
            look = {"s": 16, "alpha": 0.75, "color": colour, "label": None if line else title}
            left.scatter(rates, [line + 0.22 * shift] * len(rates), linewidths=0, **look)
        ratios = [result.cost_ratio for result in group if result.cost_ratio]
        right.scatter(ratios, [line] * len(ratios), s=16, alpha=0.75, color=drawing.BLUE, lw=0)
        if line and group[0].trial.plant is not groups[line - 1][0].trial.plant:
            for axes in (left, right):
                axes.axhline(line - 0.5, color=drawing.GREY, linewidth=0.5)
    labels = [f"{group[0].trial.plant.title}, {group[0].trial.variant}" for group in groups]
    left.set_yticks(range(len(groups)), labels)
    left.set_xscale("symlog", linthresh=100 * LEVEL, linscale=0.8)
    ticks = [0, 1, 2, 3, 4, 5, 10, 20, 50, 100]
    left.set_xticks([*ticks, _LOST], [*map(str, ticks), "plant\nlost"])
    left.set(xlim=(-0.3, 1.3 * _LOST), ylim=(len(groups) - 0.5, -0.5))
    left.set_xlabel("violations, of the steps near the bound (%)")
    left.axvline(100 * LEVEL, color=drawing.RED, label="the level")
    right.axvline(1, color=drawing.AMBER)
    right.set_xlabel("our cost, relative to the best constant margin")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _groups(results: list[Result]) -> list[list[Result]]:
    """The seeds of each plant and variant."""
    grouped = groupby(results, lambda result: (result.trial.plant, result.trial.variant))
    return [list(group) for _, group in grouped]


def _line(group: list[Result]) -> list[str]:
    rivals = [result for result in group if result.constant]
    return [
        group[0].trial.plant.title,
        group[0].trial.variant,
        _worst([result.nominal for result in group]),
        _worst([result.ours for result in group]),
        _mean([result.margin for result in rivals], ".2g")
        + f" (none in {len(group) - len(rivals)})" * (0 < len(rivals) < len(group)),
        _mean([result.constant.clearance for result in rivals], ".2g"),
        _mean([result.ours.clearance for result in group], ".2g"),
        _mean([result.cost_ratio for result in group if result.cost_ratio], ".2f"),
    ]


def _worst(scores: list[Score]) -> str:
    lost = sum(score.is_lost for score in scores)
    return f"lost in {lost}" if lost else f"{max(score.rate for score in scores):.1%}"


def _mean(values: list[float], form: str) -> str:
    return format(mean(values), form) if values else "none"
