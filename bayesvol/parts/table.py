"""All the parameters of a model: which are fixed, their priors, and the maps to their values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesvol.compiling.kernel import Array
from bayesvol.parts.marginals import Marginal
from bayesvol.parts.moments import Moments
from bayesvol.parts.parameters import Parameter, Values
from bayesvol.priors import Beta, Dirichlet, Prior


class Variable(NamedTuple):
    """One of the independent numbers that the prior consists of."""

    marginal: Marginal
    parameter: Parameter
    """Whose ``spread``, ``unit`` and ``narrow`` apply."""


@dataclass(frozen=True, eq=False)
class ParameterTable:
    """A model's parameters, as declared for one sample. `Model.table` makes it.

    Attributes
    ----------
    declared
        Every `Parameter`, in the order of the summary.
    moments
        The sample's.
    fixed
        The values of the parameters that are not estimated.
    chosen
        The priors that replace the defaults, by key.
    """

    declared: Sequence[Parameter]
    moments: Moments
    fixed: Mapping[str, float] = field(default_factory=dict)
    chosen: Mapping[str, Prior] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Parameter:
        return self._by_name[name]

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    @cached_property
    def _by_name(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.declared}

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the parameters, fixed ones included."""
        return tuple(self._by_name)

    @cached_property
    def free(self) -> dict[str, Parameter]:
        """The parameters that are estimated, by name."""
        return {name: p for name, p in self._by_name.items() if name not in self.fixed}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The priors of the free parameters, by their key in ``priors=``."""
        keyed = {p.prior_key: p.prior for p in self.free.values()}
        return {key: self.chosen.get(key, prior) for key, prior in keyed.items() if prior}

    @cached_property
    def shares(self) -> list[Parameter]:
        """The free parameters that share a Dirichlet, the last one first."""
        return [p for p in reversed(self.free.values()) if isinstance(p.prior, Dirichlet)]

    @property
    def room(self) -> float:
        """What the `shares` must sum to less than."""
        return (self.shares[0].key_support or self.shares[0].support)[1]

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The prior as independent numbers, by name.

        A Dirichlet becomes Betas: the total first, then each share's fraction of what is left.
        The data pin the total far more tightly than its parts, so it gets a number of its own.
        """
        variables = {
            p.prior_key: Variable(p.marginal(self.priors[p.prior_key]), p)
            for p in self.free.values()
            if not isinstance(p.prior, Dirichlet)
        }
        for position, (name, p) in enumerate(zip(self._fractions, self.shares, strict=True)):
            prior, count = self.priors[p.prior_key], len(self.shares)
            assert isinstance(prior, Dirichlet)
            weights = (1, count - position) if position else (count, 1)
            beta = Beta(*np.multiply(weights, prior.concentration))
            variables[name] = Variable(Marginal(beta, 0.0, 1.0), p)
        return variables

    @property
    def _fractions(self) -> list[str]:
        totals = [f"{p.prior_key}_total" for p in self.shares[:1]]
        return totals + [f"{p.name}_fraction" for p in self.shares[:-1]]

    def starts(self, changes: Mapping[str, float] | None = None) -> dict[str, float]:
        """The starting value of each of `variables`; ``changes`` replace `Parameter.start`."""
        at = {p.quantity: p.start for p in self.free.values()} | dict(changes or {})
        return self._variables_at(at | {p.quantity: at[p.quantity] + 1e-9 for p in self.shares})

    def _variables_at(self, quantities: Values) -> dict[str, Any]:
        values = {
            p.prior_key: quantities[p.quantity] ** (1 + p.squared) for p in self.free.values()
        }
        if self.shares:
            shares = np.array([quantities[p.quantity] for p in self.shares])
            left = shares[::-1].cumsum(axis=0)[::-1]
            values |= zip(
                self._fractions, [left[0] / self.room, *(shares / left)[:-1]], strict=True
            )
        return {name: values[name] for name in self.variables}

    def from_variables(self, values: Values, moments: Moments | None = None) -> dict[str, Any]:
        """Every parameter, from a number, an array or a tensor for each of `variables`.

        Derived parameters use ``moments``, which by default are the table's own.
        """
        quantities = dict(values)
        for p in self.free.values():
            if p.squared:
                quantities[p.name] = values[p.prior_key] ** 0.5
        if self.shares:
            total, *fractions = (values[name] for name in self._fractions)
            left = self.room * total
            for p, fraction in zip(self.shares, [*fractions, 1.0], strict=True):
                quantities[p.quantity], left = left * fraction, left * (1 - fraction)
        return self.from_quantities(quantities, moments)

    def from_quantities(self, values: Values, moments: Moments | None = None) -> dict[str, Any]:
        """The same, from the `Parameter.quantity` of each free parameter."""
        known = _Derivation(values, **self.fixed)
        known.table, known.moments = self, moments or self.moments
        return {name: known[name] for name in self._by_name}

    def draw_prior(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draw each free parameter from the prior, ``size`` times."""
        values = {name: x.marginal.draw(size, rng) for name, x in self.variables.items()}
        return {name: x for name, x in self.from_variables(values).items() if name in self.free}

    def complete(self, draws: Mapping[str, Array]) -> dict[str, Array]:
        """Add the fixed parameters to flat draws of the free ones, repeating each value."""
        count = len(next(iter(draws.values()))) if draws else 1
        fixed = {name: np.full(count, value) for name, value in self.fixed.items()}
        return {name: (fixed if name in fixed else draws)[name] for name in self._by_name}


class _Derivation(dict[str, Any]):
    """Derives a parameter when it is first asked for, so they may be declared in any order."""

    table: ParameterTable
    moments: Moments

    def __missing__(self, name: str) -> Any:
        p = self.table[name]
        if p.derive is None and p.quantity == name:
            raise KeyError(name)
        self[name] = self[p.quantity] if p.derive is None else p.derive(self, self.moments)
        return self[name]
