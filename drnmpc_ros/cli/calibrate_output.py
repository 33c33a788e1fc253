"""What `drnmpc calibrate` prints."""

import json
import os
from pathlib import Path
from typing import Any

from drnmpc_ros.analysis.calibration import Calibration, RowCheck
from drnmpc_ros.analysis.plain_data import plain
from drnmpc_ros.analysis.wording import counted, percent
from drnmpc_ros.problem.constraints import EXPECTATION
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.problem.shipped import config_directory

FORMAT = 1
_BIAS = "The mean is a real bias, so offset_free puts it into the nominal model."
_KEPT_KEYS = ("norm", "scales", "offset_free", "confidence", "margin")
_CONSTRAINT_KEYS = ("row", "level", "backoff", "held_out", "exceeded", "outcome")


def as_data(result: Calibration, log: Path, samples: Path, plot: Path) -> dict[str, Any]:
    ambiguity, residuals, check = result.problem.ambiguity, result.residuals, result.check
    return plain(
        {
            "format": FORMAT,
            "log": str(log),
            "log_interval": residuals.log_interval,
            "gaps": residuals.gaps,
            "samples": str(samples),
            "sample_count": len(ambiguity.samples),
            "plot": str(plot),
            "states": result.problem.model.state_names,
            "mean": ambiguity.samples.mean(axis=0),
            "std": ambiguity.samples.std(axis=0),
            "support": {"lower": ambiguity.support.lower, "upper": ambiguity.support.upper},
            "margin": ambiguity.margin,
            "radius": ambiguity.radius,
            "confidence": ambiguity.confidence,
            "offset_free": ambiguity.offset_free,
            "check": check
            and {
                "fitted": check.fitted,
                "held_out": len(residuals) - check.fitted,
                "radius": check.radius,
                "outside_support": check.outside,
                "rows": [_constraint(each) for each in check.rows],
            },
            "warnings": result.warnings,
        }
    )


def _constraint(check: RowCheck) -> dict[str, Any]:
    horizon = check.horizon and {
        "steps": check.steps_checked,
        "worst_step": check.horizon.step,
        **{key: getattr(check.horizon, key) for key in _CONSTRAINT_KEYS[2:]},
    }
    return {**{key: getattr(check, key) for key in _CONSTRAINT_KEYS}, "horizon": horizon}


def as_sentences(found: dict[str, Any], problem: Problem) -> str:
    lines = [
        f"{found['log']}: {counted(found['sample_count'], 'residual')}, from a state every "
        f"{found['log_interval']:.4g} s with {counted(found['gaps'], 'gap')}",
        *(
            f"  {name}: mean {mean:.3g}, standard deviation {std:.3g}"
            for name, mean, std in zip(found["states"], found["mean"], found["std"], strict=True)
        ),
        *([_BIAS] if found["offset_free"] and not problem.ambiguity.offset_free else ()),
        *(_check_lines(found["check"]) if found["check"] else ()),
        *(f"Warning: {warning}." for warning in found["warnings"]),
        f"Wrote {found['samples']} and {found['plot']}. For the problem file, with a margin of "
        f"{found['margin']:g} and confidence {found['confidence']:g}:",
        "",
        *_section(found, problem),
    ]
    return "\n".join(lines)


def _check_lines(check: dict[str, Any]) -> list[str]:
    lines = [
        f"Calibrated on the first {check['fitted']:,}, checked on the last {check['held_out']:,}:"
    ]
    for found in check["rows"]:
        measure = "mean" if found["level"] == EXPECTATION else f"CVaR at {percent(found['level'])}"
        lines.append(f"  {found['outcome']:<10}{found['row']}: {_comparison(found, measure)}")
        if horizon := found["horizon"]:
            lines.append(
                f"  {'':<10}over {counted(horizon['steps'], 'step')} of the horizon, worst at step "
                f"{horizon['worst_step']}: {_comparison(horizon, measure)}"
            )
    return [*lines, f"  {check['outside_support']:,} lay outside the support"]


def _comparison(found: dict[str, Any], measure: str) -> str:
    return (
        f"back-off {found['backoff']:.3g}; held out: {measure} {found['held_out']:.3g}, and "
        f"{percent(found['exceeded'])} beyond the back-off"
    )


def _section(found: dict[str, Any], problem: Problem) -> list[str]:
    """The whole section, as the radius only means something in the problem's own metric."""
    samples, folder = Path(found["samples"]).resolve(), Path(problem.origin).parent.resolve()
    stated = problem.document["ambiguity"] | ({"offset_free": True} if found["offset_free"] else {})
    # A shipped problem will be copied to some other place first.
    name = str(samples) if folder == config_directory() else os.path.relpath(samples, folder)
    # Every digit: with a margin of 0, rounding would leave a sample outside.
    return [
        "ambiguity:",
        f"  samples: {json.dumps(name, ensure_ascii=False)}",
        "  support:",
        *(f"    {side}: {bounds}" for side, bounds in found["support"].items()),
        f"  radius: auto  # {found['radius']:.6g} now; the logger keeps it up to date",
        *(f"  {key}: {json.dumps(stated[key])}" for key in _KEPT_KEYS if key in stated),
    ]
