"""Enumerations that kernels can use. There, a member is an ordinary integer.

numba's own support gives each enumeration a type that does not mix with other numbers.
"""

import enum
from typing import Any

from numba import extending, types
from numba.core.typing.templates import AttributeTemplate


class _ChoiceMeta(enum.EnumMeta):
    """Lets numba tell these classes from other enumerations."""


class Choice(enum.IntEnum, metaclass=_ChoiceMeta):
    pass


class _ChoiceClass(types.Dummy):
    def __init__(self, choices: type[Choice]) -> None:
        self.members = {member.name: member.value for member in choices}
        super().__init__(f"{choices.__module__}.{choices.__name__}")


extending.typeof_impl.register(Choice)(lambda *_: types.int64)
extending.typeof_impl.register(_ChoiceMeta)(lambda choices, _: _ChoiceClass(choices))
extending.register_model(_ChoiceClass)(extending.models.OpaqueModel)


@extending.infer_getattr
class _Members(AttributeTemplate):
    key = _ChoiceClass

    def generic_resolve(self, choices: _ChoiceClass, name: str) -> Any:
        return types.int64 if name in choices.members else None


@extending.lower_getattr_generic(_ChoiceClass)
def _member(context: Any, builder: Any, choices: _ChoiceClass, value: Any, name: str) -> Any:
    return context.get_constant(types.int64, choices.members[name])
