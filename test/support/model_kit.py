"""Small problems around a model that a test writes itself."""

import textwrap

import yaml

from drnmpc_ros import load_problem

HEADER = "import math\nimport casadi as ca\nimport numpy as np\n"


def own_problem(folder, code, model=None, **sections):
    """Two states, one input and no disturbance. `code` is a model file, or its return value."""
    code = textwrap.dedent(code)
    if "def dynamics" not in code:
        code = f"def dynamics(x, u, p):\n    return {code}\n"
    (folder / "plant.py").write_text(HEADER + code)
    model = {"file": "plant.py", "states": ["a", "b"], "inputs": ["u"], **(model or {})}
    zeros = [0] * len(model["states"])
    document = {
        "model": model,
        "dt": 0.1,
        "horizon": 20,
        "initial_state": zeros,
        "reference": {"state": [1, *zeros[1:]]},
        "cost": {"Q": [10] + [1] * len(zeros[1:]), "R": [0.1] * len(model["inputs"])},
        "ambiguity": {"samples": [zeros], "support": {"lower": zeros, "upper": zeros}, "radius": 0},
        **sections,
    }
    (folder / "problem.yaml").write_text(yaml.safe_dump(document))
    return load_problem(folder / "problem.yaml")
