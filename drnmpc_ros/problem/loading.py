"""The ways to get a problem: from a file, by a shipped name, or from plain data."""

import os
from pathlib import Path
from typing import Any

from drnmpc_ros.files.yaml_file import read_yaml
from drnmpc_ros.problem.problem import Problem, build_problem
from drnmpc_ros.problem.shipped import find_problem


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read and validate a problem file, or a shipped problem such as `mass_spring`.

    A model file that the problem names is Python, and is run.

    Raises:
        InputError: naming the file, the key, its value and the rule that it breaks.
    """
    file = find_problem(path)
    return build_problem(read_yaml(file), str(file), file.absolute().parent, allow_code=True)


def problem_from_document(
    document: dict[str, Any], origin: str = "problem", allow_code: bool = False
) -> Problem:
    """Validate a problem given as plain data; `origin` names it in errors.

    Without `allow_code`, no file is read and only built-in models are accepted. With it, paths
    are relative to the working directory.
    """
    return build_problem(document, origin, Path.cwd() if allow_code else None, allow_code)
