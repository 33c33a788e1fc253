"""Which variables of a function may share a buffer, so that copies between them cost nothing.

Numba splits a variable that changes in a loop or a branch into several, and copies between them on
every path. They are joined again as in a register allocator, by Chaitin's coalescing.
"""

from collections.abc import Iterator
from typing import Any

from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks, compute_live_map, compute_use_defs


def operands(statement: Any) -> list[str]:
    """The variables that the statement reads, once for each time it does."""
    source = statement.value if isinstance(statement, ir.Assign) else statement
    if isinstance(source, ir.Var):
        return [source.name]
    return [each.name for each in source.list_vars()] if isinstance(source, ir.Inst) else []


def copied_variable(statement: Any) -> str | None:
    """`b`, if the statement is `a = b`."""
    is_copy = isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Var)
    return statement.value.name if is_copy else None


def coalesce(blocks: dict[int, Any], names: set[str]) -> dict[str, frozenset[str]]:
    """For each name, its group. No two of a group ever hold different values that are needed."""
    groups = {name: frozenset([name]) for name in names}
    conflicts, copies = set(), []
    for statement, live in _assignments(blocks) if names else ():
        target, source = statement.target.name, copied_variable(statement)
        if target in names:
            conflicts |= {frozenset((target, other)) for other in live & names - {target, source}}
            copies += [(target, source)] if source in names else []
    for target, source in copies:
        joined = groups[target] | groups[source]
        if not any(pair <= joined for pair in conflicts):
            groups.update(dict.fromkeys(joined, joined))
    return groups


def _assignments(blocks: dict[int, Any]) -> Iterator[tuple[Any, set[str]]]:
    """Each assignment, with the variables whose values are needed after it."""
    graph, accesses = compute_cfg_from_blocks(blocks), compute_use_defs(blocks)
    live_at_start = compute_live_map(graph, blocks, accesses.usemap, accesses.defmap)
    for label, block in blocks.items():
        live = {
            name for successor, _ in graph.successors(label) for name in live_at_start[successor]
        }
        for statement in reversed(block.body):
            if isinstance(statement, ir.Assign):
                yield statement, live
                live.discard(statement.target.name)
            live.update(operands(statement))
