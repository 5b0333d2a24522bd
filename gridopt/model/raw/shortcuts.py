"""linopy's operators, without the xarray dataset that each of them builds.

Those datasets take most of the time of building a model. The subclasses here do +, −, ·, /, @, `sum` and the
comparisons on plain arrays, but only in the plain case: finite numbers, on dimensions whose labels agree. Anything else
turns the object into linopy's own class, which then decides what happens. So every block also runs on linopy alone.
"""

from collections.abc import Callable, Hashable
from typing import Any, cast

import linopy
import numpy as np
import xarray as xr
from linopy.constants import TERM_DIM
from linopy.constraints import ConstraintBase

from gridopt.model.raw.rows import add_array_rows
from gridopt.model.raw.terms import Coords, Terms

Expression = linopy.Variable | linopy.LinearExpression

# The slots in which linopy keeps its datasets. The subclasses keep their arrays there.
_EXPRESSION_SLOT: Any = vars(linopy.expressions.BaseExpression)["_data"]
_CONSTRAINT_SLOT: Any = vars(linopy.Constraint)["_data"]


class FastModel(linopy.Model):
    """Its variables take the shortcuts. Constraints are frozen, as sparse matrices, unless `freezes` is false."""

    def __init__(self, freezes: bool = True) -> None:
        super().__init__()
        self._freezes = freezes

    def add_variables(self, *arguments: Any, **keys: Any) -> linopy.Variable:
        variable = super().add_variables(*arguments, **keys)
        variable.__class__ = _FastVariable
        return variable

    def add_constraints(self, lhs: Any, *arguments: Any, **keys: Any) -> Any:
        freeze = keys.pop("freeze", self._freezes or None)
        is_plain = type(lhs) is _FastConstraint and not arguments and {"name"} <= keys.keys() <= {"name", "mask"}
        if freeze and is_plain:
            terms, sign = constraint_terms(lhs)
            mask = _plain_terms(True if keys.get("mask") is None else keys["mask"])
            if mask is not None and mask.coords.keys() <= terms.coords.keys() and terms.aligns_with(mask):
                applies = np.broadcast_to(mask.over(terms.coords).constant != 0, terms.shape)
                rhs = -terms.constants()
                return add_array_rows(self, keys["name"], *terms.arrays(), sign, rhs, applies, terms.coords)
        keys["freeze"] = freeze
        return super().add_constraints(lhs, *arguments, **keys)


def expression_of(model: linopy.Model, terms: Terms) -> linopy.LinearExpression:
    expression = object.__new__(_FastExpression)
    _EXPRESSION_SLOT.__set__(expression, terms)
    expression._model, expression._csr = model, None
    return expression


def terms_of(expression: Expression) -> Terms:
    """The arrays of any variable or linear expression."""
    if type(expression) is _FastExpression:
        return cast(Terms, _EXPRESSION_SLOT.__get__(expression))
    arrays = expression.data.variables
    if isinstance(expression, linopy.Variable):
        labels = arrays["labels"]
        coords = _coords(expression.data, labels.dims)
        return Terms.of_arrays(np.ones((1,) * (labels.ndim + 1)), labels.values[..., None], coords)
    dims = arrays["const"].dims
    coefficients, variables = (arrays[name].transpose(*dims, TERM_DIM).values for name in ("coeffs", "vars"))
    part = np.where(variables >= 0, coefficients, 0.0), variables
    return Terms(_coords(expression.data, dims), (part,), arrays["const"].values)


def constraint_terms(constraint: ConstraintBase) -> tuple[Terms, str]:
    """The left side less the right side, and the sign, of a constraint that is in no model yet."""
    if type(constraint) is _FastConstraint:
        terms, sign, _ = _CONSTRAINT_SLOT.__get__(constraint)
        return terms, sign
    return terms_of(constraint.lhs - constraint.rhs), str(constraint.sign.values.flat[0])


def _coords(data: xr.Dataset | xr.DataArray, dims: tuple[Hashable, ...]) -> Coords:
    indexes = data.indexes
    return {str(dim): indexes[dim] if dim in indexes else data.get_index(dim) for dim in dims}


def _plain_terms(operand: Any, *, may_be_infinite: bool = False) -> Terms | None:
    """The arrays of an operand; None if it has anything about which linopy has rules of its own."""
    if type(operand) is _FastExpression:
        return terms_of(operand)
    if isinstance(operand, int | float | np.integer | np.floating):
        terms = Terms({}, (), np.array(operand, dtype=float))
    elif isinstance(operand, xr.DataArray):
        if operand.coords.keys() != set(operand.dims) or operand.dtype.kind not in "biuf":
            return None
        terms = Terms(_coords(operand, operand.dims), (), operand.values.astype(float))
    elif isinstance(operand, linopy.Variable | linopy.LinearExpression):
        terms = terms_of(operand)
        coefficients, labels = terms.parts[0]
        is_masked = isinstance(operand, linopy.Variable) and (labels < 0).any()
        if is_masked or operand.data.coords.keys() != terms.coords.keys() or not np.isfinite(coefficients).all():
            return None
    else:
        return None
    is_number = ~np.isnan(terms.constant) if may_be_infinite else np.isfinite(terms.constant)
    return terms if is_number.all() else None


class _FastVariable(linopy.Variable):
    __slots__ = ()

    def to_linexpr(self, coefficient: Any = 1, **keys: Any) -> linopy.LinearExpression:
        own, factor = _plain_terms(self), _plain_terms(coefficient)
        if own is None or factor is None or factor.parts or not own.aligns_with(factor):
            return super().to_linexpr(coefficient, **keys)
        return expression_of(self.model, own.times(factor))

    def __truediv__(self, other: Any) -> Any:
        return self.to_linexpr().__truediv__(other)


class _FastExpression(linopy.LinearExpression):
    __slots__ = ()

    def __new__(cls, data: Any, model: linopy.Model) -> Any:
        """linopy builds a result with the class of its operand, from a dataset."""
        return linopy.LinearExpression(data, model)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._as_linopy().__reduce_ex__(protocol)

    def _as_linopy(self) -> Any:
        """Turn this very object into linopy's own class."""
        if type(self) is _FastExpression:
            terms = terms_of(self)
            dims = tuple(terms.coords)
            coefficients, labels = terms.arrays()
            arrays = {
                "coeffs": ((*dims, TERM_DIM), coefficients),
                "vars": ((*dims, TERM_DIM), labels),
                "const": (dims, terms.constants().copy()),
            }
            self.__class__ = linopy.LinearExpression  # type: ignore[assignment]
            _EXPRESSION_SLOT.__set__(self, xr.Dataset(arrays, terms.coords, attrs={"name": None}))
        return self

    @property
    def _data(self) -> xr.Dataset:
        return cast(xr.Dataset, self._as_linopy()._data)

    @_data.setter
    def _data(self, data: xr.Dataset) -> None:
        self._as_linopy()._data = data

    def _beside(self, other: Any, *, may_be_infinite: bool = False) -> Terms | None:
        terms = _plain_terms(other, may_be_infinite=may_be_infinite)
        return terms if terms is not None and terms_of(self).aligns_with(terms) else None

    def _with(self, terms: Terms) -> linopy.LinearExpression:
        return expression_of(self.model, terms)

    def __neg__(self) -> Any:
        return self._with(terms_of(self).negated())

    def __add__(self, other: Any) -> Any:
        if (addend := self._beside(other)) is None:
            return self._as_linopy() + _as_linopy(other)
        return self._with(terms_of(self).plus(addend))

    def __radd__(self, other: Any) -> Any:
        if (addend := self._beside(other)) is None:
            return other + self._as_linopy()
        return self._with(addend.plus(terms_of(self)) if addend.parts else terms_of(self).plus(addend))

    def __sub__(self, other: Any) -> Any:
        if (subtrahend := self._beside(other)) is None:
            return self._as_linopy() - _as_linopy(other)
        return self._with(terms_of(self).plus(subtrahend.negated()))

    def __rsub__(self, other: Any) -> Any:
        if self._beside(other) is None:
            return other - self._as_linopy()
        return (-self).__radd__(other)

    def __mul__(self, other: Any) -> Any:
        factor = self._beside(other)
        if factor is None or factor.parts:
            return self._as_linopy() * _as_linopy(other)
        return self._with(terms_of(self).times(factor))

    def __truediv__(self, other: Any) -> Any:
        divisor = self._beside(other)
        if divisor is None or divisor.parts or not divisor.constant.all():
            return self._as_linopy() / _as_linopy(other)
        return self._with(terms_of(self).times(Terms(divisor.coords, (), np.asarray(1 / divisor.constant))))

    def __matmul__(self, other: Any) -> Any:
        matrix, own = self._beside(other), terms_of(self)
        if matrix is None or not isinstance(other, xr.DataArray):
            return self._as_linopy() @ _as_linopy(other)
        return self._with(own.times(matrix).summed(own.coords.keys() & matrix.coords.keys()))

    def sum(self, dim: Any = None, *arguments: Any, **keys: Any) -> Any:
        own = terms_of(self)
        dims = list(own.coords) if dim is None else dim if isinstance(dim, list | tuple) else [dim]
        if arguments or keys or not all(isinstance(name, str) and name in own.coords for name in dims):
            return self._as_linopy().sum(dim, *arguments, **keys)
        return self._with(own.summed(dims))

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> ConstraintBase:
        right, left = self._beside(rhs, may_be_infinite=True), terms_of(self)
        if right is None or join is not None or not (isinstance(sign, str) and sign in ("<=", ">=", "=")):
            return cast(ConstraintBase, self._as_linopy().to_constraint(sign, _as_linopy(rhs), join))

        model = self.model
        # The caller may change its array before the constraint is read.
        rhs = expression_of(model, right) if right.parts else rhs.copy() if isinstance(rhs, xr.DataArray) else rhs

        def by_linopy() -> linopy.Constraint:
            lhs = _as_linopy(expression_of(model, left))
            return cast(linopy.Constraint, lhs.to_constraint(sign, _as_linopy(rhs)))

        return _FastConstraint.of(model, left.plus(right.negated()), sign, by_linopy)


def _as_linopy(operand: Any) -> Any:
    return operand._as_linopy() if type(operand) is _FastExpression else operand


class _FastConstraint(linopy.Constraint):
    """A comparison that is in no model yet."""

    __slots__ = ()

    def __new__(cls, *arguments: Any, **keys: Any) -> Any:
        return linopy.Constraint(*arguments, **keys)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._as_linopy().__reduce_ex__(protocol)

    @classmethod
    def of(
        cls, model: linopy.Model, terms: Terms, sign: str, by_linopy: Callable[[], linopy.Constraint]
    ) -> "_FastConstraint":
        constraint = object.__new__(cls)
        _CONSTRAINT_SLOT.__set__(constraint, (terms, sign, by_linopy))
        constraint._model, constraint._assigned, constraint._coef_dirty = model, False, False
        return constraint

    def _as_linopy(self) -> Any:
        _, _, by_linopy = _CONSTRAINT_SLOT.__get__(self)
        self.__class__ = linopy.Constraint  # type: ignore[assignment]
        _CONSTRAINT_SLOT.__set__(self, by_linopy().data)
        return self

    @property
    def _data(self) -> xr.Dataset:
        return cast(xr.Dataset, self._as_linopy()._data)

    @_data.setter
    def _data(self, data: xr.Dataset) -> None:
        self._as_linopy()._data = data
