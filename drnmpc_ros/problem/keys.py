"""Every key that a problem file may hold, by section."""

FORMAT_VERSION = 1

_BOX = ("lower", "upper")
_ROWS = ("F", "f", *_BOX, "risk")
_RISK = ("measure", "level")
_DISTURBANCE = (
    "kind",
    *_BOX,
    "std",
    "cut",
    "probability",
    "gust_lower",
    "gust_upper",
    "samples",
    "offset",
    "scale",
)

KEYS: dict[str, tuple[str, ...]] = {
    "": (
        "version",
        "model",
        "dt",
        "horizon",
        "initial_state",
        "reference",
        "cost",
        "constraints",
        "ambiguity",
        "feedback",
        "linearisation_error",
        "solver",
        "safety",
        "simulation",
    ),
    "model": (
        "name",
        "file",
        "module",
        "states",
        "inputs",
        "angles",
        "parameters",
        "discrete",
        "substeps",
    ),
    "reference": ("state", "input"),
    "cost": ("Q", "R", "Qf"),
    "constraints": ("state", "input", "input_rate", "risk", "tightening_horizon"),
    "constraints.state": _ROWS,
    "constraints.input": _ROWS,
    "constraints.input_rate": _BOX,
    "constraints.risk": _RISK,
    "constraints.state.risk": _RISK,
    "constraints.input.risk": _RISK,
    "ambiguity": (
        "samples",
        "radius",
        "confidence",
        "support",
        "margin",
        "norm",
        "scales",
        "offset_free",
    ),
    "ambiguity.support": ("H", "h", *_BOX),
    "feedback": ("mode", "gain"),
    "linearisation_error": ("state", "input", "backoff"),
    "linearisation_error.state": _BOX,
    "linearisation_error.input": _BOX,
    "solver": ("qp", "tolerance", "max_iterations", "time_budget", "real_time", "penalty"),
    "safety": ("safe_input", "max_fallback_steps"),
    "simulation": ("duration", "disturbance", "change_time", "changed_disturbance"),
    "simulation.disturbance": _DISTURBANCE,
    "simulation.changed_disturbance": _DISTURBANCE,
}
