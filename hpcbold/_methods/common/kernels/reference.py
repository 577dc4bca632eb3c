"""Passing a named tuple of arrays by its address.

Numba passes every number and every array's shape in a tuple one by one, which makes calls slow and
compilation slower. `reference(x)` reads like x, and is one pointer. It is valid until the function
that made it returns, or passes the same place again.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> Any:
        return "Reference", (self.target,)


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, own: _Reference) -> None:
        super().__init__(manager, own, manager.lookup(own.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, own: _Reference, name: str) -> Any:
        return dict(zip(own.target.fields, own.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _field(_: Any, builder: Any, own: _Reference, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, own.target.fields.index(name)))


@intrinsic
def reference(_: Any, fields: Any) -> Any:
    def write(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(fields)(fields), write
