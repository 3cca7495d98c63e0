"""What a constraint, a pair or an objective says, and whether it is in force."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.expr import identify_variables
from pyomo.core.expr.compare import compare_expressions


def statement_of(component: Any) -> Any:
    """What `set_value` takes: an expression, or the two sides of a pair."""
    return component._args if hasattr(component, "_args") else component.expr


def is_same(first: Any, second: Any) -> bool:
    """Of two statements or bounds. `==` would build a relation."""
    if first is second:
        return True
    if isinstance(first, tuple) and isinstance(second, tuple):
        return all(map(is_same, first, second))
    if isinstance(first, float | int | None) or isinstance(second, float | int | None):
        return (
            isinstance(first, float | int) and isinstance(second, float | int) and first == second
        )
    return compare_expressions(first, second)


def variables_in(component: Any) -> Iterator[Any]:
    """Fixed ones too."""
    statement = statement_of(component)
    for expression in statement if isinstance(statement, tuple) else [statement]:
        yield from identify_variables(expression)


def is_within(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


def is_switched_off(component: Any, block: Any) -> bool:
    """Whether it has been deleted from `block`, or what holds it there has been deactivated."""
    while component is not block:
        whole = component.parent_component()
        if whole is None or (whole is not component and not whole.active):
            return True
        component = whole.parent_block()
        if component is None or (component is not block and not component.active):
            return True
    return False
