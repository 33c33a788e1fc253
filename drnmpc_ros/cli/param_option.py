"""`--param NAME=VALUE`, which `run` and `simulate` share."""

import argparse
from collections.abc import Iterable
from typing import Any

from drnmpc_ros.errors import InputError


def add_param_option(parser: argparse.ArgumentParser, meaning: str) -> None:
    text = f"{meaning}; may be repeated"
    parser.add_argument("--param", metavar="NAME=VALUE", action="append", default=[], help=text)


def given_parameters(arguments: argparse.Namespace, options: Iterable[str]) -> dict[str, Any]:
    """Return the values as they were typed. Each of `options` that is given wins over `--param`."""
    given = {}
    for assignment in arguments.param:
        name, sign, value = assignment.partition("=")
        if not sign:
            raise InputError(f"--param {assignment}: write it like noise=0.01")
        given[name.removesuffix(":").strip()] = value
    chosen = {name: getattr(arguments, name) for name in options}
    return given | {name: value for name, value in chosen.items() if value is not None}
