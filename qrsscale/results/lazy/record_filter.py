"""Has `beats[beats["record"] == name]` and `isin` read only those records.

Dask's `from_map` passes on a choice of columns, but not of rows. This adds a rule to its query
planner, whose classes are not public. So nothing depends on this file but speed, and
`frames` uses it only after a trial.
"""

from typing import Any

import dask.dataframe as dd
from dask.dataframe.dask_expr import new_collection
from dask.dataframe.dask_expr._expr import (
    EQ,
    And,
    Elemwise,
    Filter,
    Index,
    Isin,
    Or,
    Projection,
    _DelayedExpr,
    is_filter_pushdown_available,
)
from dask.dataframe.dask_expr.io import FromMapProjectable


def with_record_filter(frame: dd.DataFrame) -> dd.DataFrame:
    """Each partition of `frame` is made from a tuple of records' names."""
    if type(frame.expr) is not FromMapProjectable:
        return frame
    return _Table(_Records(*frame.expr.operands))


class _Table(dd.DataFrame):
    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        if type(found.expr) is Filter and isinstance(self.expr, _Records):
            return new_collection(_FirstFilter(*found.expr.operands))
        return found


class _FirstFilter(Filter):
    """Stays next to the table until that has seen it. A choice of columns would come between."""

    def _simplify_up(self, parent: Any, dependents: Any) -> None:
        return None


class _Records(FromMapProjectable):
    def _simplify_up(self, parent: Any, dependents: Any) -> Any:
        if type(parent) not in (Filter, _FirstFilter):
            return super()._simplify_up(parent, dependents)
        plain, wanted = Filter(*parent.operands), self._allowed(parent.predicate)
        if wanted is not None and self._serves_only(parent, dependents):
            [before] = self.operand("iterables")
            after = [tuple(name for name in names if name in wanted) for names in before]
            return plain.substitute(self, self.substitute_parameters({"iterables": [after]}))
        return plain

    def _serves_only(self, parent: Filter, dependents: Any) -> bool:
        """Not so if a condition, or anything else, looks at the rows of other records."""
        steps = list(parent.predicate.walk())
        row_by_row = all(
            each._name == self._name
            or isinstance(each, _DelayedExpr)
            or (isinstance(each, Elemwise) and not isinstance(each, Index))
            for each in steps
        )
        return row_by_row and is_filter_pushdown_available(self, parent, dependents)

    def _allowed(self, test: Any) -> set[str] | None:
        """The only records whose rows can pass. None for all."""
        if isinstance(test, And | Or):
            left, right = self._allowed(test.left), self._allowed(test.right)
            if left is None or right is None:
                return None if isinstance(test, Or) else right if left is None else left
            return left | right if isinstance(test, Or) else left & right
        if isinstance(test, EQ) and self._is_record(test.left) and isinstance(test.right, str):
            return {test.right}
        if isinstance(test, Isin) and self._is_record(test.frame):
            return (
                set(test.values.obj.compute(scheduler="sync"))
                if isinstance(test.values, _DelayedExpr)
                else None
            )
        return None

    def _is_record(self, column: Any) -> bool:
        return (
            isinstance(column, Projection)
            and column.frame._name == self._name
            and column.operand("columns") == "record"
        )
