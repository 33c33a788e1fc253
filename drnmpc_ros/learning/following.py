"""The problem of a controller that was configured with another model than the logger has."""

from typing import Any

from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.loading import problem_from_document
from drnmpc_ros.problem.problem import Problem

_CODE = ("file", "module")
_ORIGIN = "the controller's problem"


def followed_problem(own: Problem, document: dict[str, Any]) -> Problem:
    """Return the problem that `document` states. It is data from a message, and names no file.

    A model that is code is never loaded from the document. It is the code of `own`, with the
    document's parameters, provided that both give it the same name.

    Raises:
        InputError: if the document names other code, or is not a problem.
    """
    model = document.get("model")
    stated = {key: value for key, value in document.items() if key != "simulation"}
    if not isinstance(model, dict) or not any(key in model for key in _CODE):
        return problem_from_document(stated, _ORIGIN)
    for key in _CODE:
        if model.get(key) != own.values["model"].get(key):
            raise InputError(
                f"its model is code that {own.origin} does not name, and code is never loaded "
                "from a message. Start the logger with the controller's problem file"
            )
    return own.changed({**dict.fromkeys(own.values), **stated})
