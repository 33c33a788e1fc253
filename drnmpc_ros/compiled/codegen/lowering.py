"""Gives large matrices the meaning of values, although they live in buffers that are reused.

An assignment leaves its matrix *pending*: a field is not yet copied, and an elementwise operation
not yet done. Operations take pending matrices as they are, so that a chain of them is one loop.
Whatever is still needed is evaluated before anything that could change what it reads: a write to
a field, a call of a kernel, a new value for a variable, or the end of the basic block.
"""

import operator
from collections import Counter
from functools import cache, reduce
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower

from drnmpc_ros.compiled.codegen.matrix_type import in_memory
from drnmpc_ros.compiled.codegen.memory import Block, Expression, new_block
from drnmpc_ros.compiled.codegen.variables import coalesce, copied_variable, operands

_OPERATIONS = ("binop", "inplace_binop", "unary", "getattr")


@cache
def _typed(typing: Any, op: Any, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    function = typing.resolve_value_type(op)
    return function, function.get_call_type(typing, arguments, {})


class KernelLower(Lower):
    """Numba's translation of one function to LLVM IR, with pending matrices."""

    def init(self) -> None:
        super().init()
        statements = [each for block in self.blocks.values() for each in block.body]
        self._uses = Counter(name for each in statements for name in operands(each))
        targets = Counter(each.target.name for each in statements if isinstance(each, ir.Assign))
        reassigned = {
            name for name in targets if targets[name] > 1 and in_memory(self.typeof(name))
        }
        # A variable that is assigned once may point to any constant block. The others have a home.
        self._groups = coalesce(self.func_ir.blocks, reassigned)
        self._homes: dict[frozenset[str], Block] = {}
        self._takes_expressions = False

    def lower_block(self, block: Any) -> None:
        # Blocks are not translated in the order in which they run, so each counts for itself.
        self._uses_left = self._uses.copy()
        self._pending: dict[str, Expression] = {}
        super().lower_block(block)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del):  # No value has a reference count.
            return
        source = copied_variable(inst)
        if source in self._groups and inst.target.name in self._groups[source]:
            return
        self.builder.location = inst.loc
        self._takes_expressions = self._is_operation(inst)
        if not self._takes_expressions and (
            inst.is_terminator or self._calls_kernel(inst) or self._pending.keys() & operands(inst)
        ):
            self._evaluate_pending()
        self._uses_left.subtract(operands(inst))
        if self._overwrites(inst):
            self._evaluate_pending()
        if isinstance(inst, ir.Assign):
            self._assign(inst)
        else:
            super().lower_inst(inst)

    def loadvar(self, name: str) -> Any:
        if name in self._pending:
            return self._pending[name]
        if name in self._groups:
            return self._home(name) if self._takes_expressions else self._home(name).address
        value, kind = super().loadvar(name), self.typeof(name)
        if self._takes_expressions and in_memory(kind):
            return Block(self.builder, kind, value, is_constant=True)
        return value

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """As Numba's, which types each operator again and searches for a form with constants."""
        signature = self.fndesc.calltypes[expr]
        if op is operator.pow and resty == types.float64 and expr.static_rhs in (2, 3):
            # Numba would compile a function for it, which takes longer than most kernels.
            base = self._cast_var(expr.lhs, resty)
            return reduce(self.builder.fmul, [base] * int(expr.static_rhs))
        emit = self.context.get_function(*_typed(self.context.typing_context, op, signature.args))
        values = [
            self._cast_var(*each) for each in zip((expr.lhs, expr.rhs), signature.args, strict=True)
        ]
        return self.context.cast(
            self.builder, emit(self.builder, values), signature.return_type, resty
        )

    def _home(self, name: str) -> Block:
        group = self._groups[name]
        if group not in self._homes:
            self._homes[group] = new_block(self.builder, self.typeof(name))
            self._homes[group].is_constant = False
        return self._homes[group]

    def _calls_kernel(self, inst: Any) -> bool:
        call: Any = getattr(inst, "value", None)
        is_call = isinstance(call, ir.Expr) and call.op == "call"
        return is_call and hasattr(self.typeof(call.func.name), "kernel")

    def _is_operation(self, inst: Any) -> bool:
        """Whether the statement is ours to translate, if it has a large matrix as an operand."""
        if not isinstance(inst, ir.Assign):
            return isinstance(inst, ir.SetAttr)
        if not isinstance(inst.value, ir.Expr):
            return True
        is_call = inst.value.op == "call"
        return not self._calls_kernel(inst) if is_call else inst.value.op in _OPERATIONS

    def _overwrites(self, inst: Any) -> bool:
        if isinstance(inst, ir.SetAttr):
            return in_memory(self.typeof(inst.value.name))
        return isinstance(inst, ir.Assign) and inst.target.name in self._groups

    def _evaluate_pending(self) -> None:
        for name in [name for name in self._pending if self._uses_left[name] > 0]:
            value = self._pending.pop(name)
            block = value if isinstance(value, Block) and value.is_constant else value.copy()
            self.storevar(block.address, name)

    def _assign(self, inst: Any) -> None:
        name, kind = inst.target.name, self.typeof(inst.target.name)
        value = self.lower_assign(kind, inst)
        if name in self._groups:
            self._write(value, self._home(name))
        elif isinstance(inst.value, ir.Arg):  # The caller keeps it as it is.
            self.storevar(value, name)
        elif not isinstance(value, Expression):
            self.storevar(self._copied(kind, value), name)
        elif self._uses[name] > 1 and type(value) is Expression:  # Do not compute it twice.
            self.storevar(value.copy().address, name)
        else:
            self._pending[name] = value

    def _write(self, value: Any, target: Block) -> None:
        if isinstance(value, Expression):
            value.write_to(target)
            return
        # A variable that has no value yet is null, and so is an exhausted iterator's item.
        with self.builder.if_then(cgutils.is_not_null(self.builder, value), likely=True):
            Block(self.builder, target.kind, value).write_to(target)

    def _copied(self, kind: Any, value: Any) -> Any:
        """The value, with any large matrix in it moved to a buffer of its own."""
        if in_memory(kind):
            target = new_block(self.builder, kind)
            self._write(value, target)
            return target.address
        for i, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
            copy = self._copied(member, self.builder.extract_value(value, i))
            value = self.builder.insert_value(value, copy, i)
        return value
