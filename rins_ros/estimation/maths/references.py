"""Named tuples that compiled code passes by reference.

Numba would copy all of a hypothesis's sixty words for each call, and count a reference to each array.
That took as long as the maths.
"""

from __future__ import annotations

from typing import Any, TypeVar

from rins_ros.estimation.maths.compiler import COMPILED

Named = TypeVar("Named")


def referred(values: Named) -> Named:
    """Only its fields' names work on the result. It lasts as long as the caller, and its arrays' owners must too."""
    return values


if COMPILED:
    from numba import extending, types
    from numba.core import cgutils
    from numba.core.typing.templates import AttributeTemplate

    class _Reference(types.Type):  # type: ignore[misc]
        def __init__(self, target: Any) -> None:
            self.target = target
            super().__init__(f"reference to {target}")

    @extending.register_model(_Reference)
    class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
        def __init__(self, manager: Any, kind: _Reference) -> None:
            super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())

    @extending.infer_getattr
    class _Fields(AttributeTemplate):  # type: ignore[misc]
        key = _Reference

        def generic_resolve(self, kind: _Reference, name: str) -> Any:
            return kind.target[kind.target.fields.index(name)] if name in kind.target.fields else None

    @extending.lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
    def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
        index = kind.target.fields.index(name)
        value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
        if not isinstance(kind.target[index], types.Array):
            return value
        array = context.make_array(kind.target[index])(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()

    @extending.type_callable(referred)  # type: ignore[untyped-decorator]
    def _type(_: Any) -> Any:
        return lambda values: _Reference(values)

    @extending.lower_builtin(referred, types.BaseNamedTuple)  # type: ignore[untyped-decorator]
    def _refer(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])
