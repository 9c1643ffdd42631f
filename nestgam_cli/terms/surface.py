"""A surface with learnt margins. Specs write it as `tensor`, or as a `smooth` of several arguments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from math import prod

import numpy as np

from nestgam_cli.arrays import Array, consecutive
from nestgam_cli.bases.principal import Margin, learnt_margin
from nestgam_cli.effects import Effect, Learnt, Panel, TermFit
from nestgam_cli.effects.surfaces import surface_panels
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Constant
from nestgam_cli.options import Argument
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.support.machine import require_memory
from nestgam_cli.terms.base import Term
from nestgam_cli.terms.learnt_surface import LearntSurface
from nestgam_cli.terms.levels import By, copies_of
from nestgam_cli.terms.nested import DEFAULT_KNOT_RANGE, WEAK, unidentified
from nestgam_cli.terms.spline import Spline
from nestgam_cli.transforms import Transformation
from nestgam_cli.transforms.index import Index
from nestgam_cli.transforms.single_index import SingleIndex
from nestgam_cli.transforms.stack import Stack

_USED_UP = 0.85  # of its degrees of freedom, as for an ordinary tensor
_LARGEST_MARGIN = 60  # beyond this, a learnt margin's last functions are lost in rounding


def is_learnt(argument: Argument) -> bool:
    return not isinstance(argument, str) and argument.is_learnt


@dataclass(eq=False)
class SurfaceTerm(Term):
    name = "nested_surface"

    learnt: LearntSurface
    # Of the margins that are not learnt.
    basis_names: list[str]
    sizes: list[int | None]
    periods: list[list[float] | None]

    @classmethod
    def of(
        cls,
        plain: Spline,
        arguments: Sequence[Argument],
        may_grow: bool,
        interaction_only: bool = False,
        is_isotropic: bool = False,
    ) -> "SurfaceTerm":
        """From the tensor that these `arguments` would give if none of them were learnt."""
        moving, still = ([j for j, each in enumerate(arguments) if is_learnt(each) == kind] for kind in (True, False))
        sizes = [LearntSurface.usual_size if may_grow else plain.sizes[j] or 0 for j in moving]
        if max(sizes) > _LARGEST_MARGIN:
            raise InputError(f"A learnt margin's `k` is at most {_LARGEST_MARGIN}.")
        count = prod(sizes) * prod(plain.sizes[j] or 1 for j in still)
        require_memory(8 * count**2, f"A surface of {count:,} functions", "Reduce `k`.")
        margins = [plain.arguments[j] for j in moving]
        surface = LearntSurface(
            Stack(margins) if len(margins) > 1 else margins[0],
            learnt_margin(max(sizes), DEFAULT_KNOT_RANGE),
            plain.by,
            plain.lambdas,
            plain.shrink,
            may_grow=may_grow,
            others=[plain.arguments[j] for j in still],
            order=np.argsort(moving + still).tolist(),
            sizes=[] if may_grow else sizes,
            interaction_only=interaction_only,
            is_isotropic=is_isotropic,
        )
        names = [plain.basis_names[j] for j in still]
        return cls(surface, names, [plain.sizes[j] for j in still], [plain.periods[j] for j in still])

    @property
    def curve(self) -> LearntSurface:
        return self.learnt

    @property
    def label(self) -> str:
        kind = "smooth" if self.learnt.is_isotropic else "tensor"
        return f"{kind}({', '.join(each.label for each in self.covariates())})"

    @property
    def overlaps_by_design(self) -> bool:
        return True

    def covariates(self) -> list[Transformation]:
        every = [*(margin.transformation for margin in self.learnt.margins), *self.learnt.others]
        return [every[j] for j in self.learnt.order]

    def multiplier(self) -> By | None:
        return self.learnt.by

    def learn(self, rows: Rows) -> None:
        super().learn(rows)
        surface = self.learnt
        plain, surface.bases = Spline(surface.others, self.basis_names, self.sizes, periods=self.periods), []
        for j, other in enumerate(surface.others):
            x = other.values(rows)
            surface.bases.append(Margin.build(plain.margin(j, x[:, None], [other], rows), x, rows.weights))
        surface.outer_coefficients()  # which checks `lambda` against the penalties

    @property
    def coefficients(self) -> Coefficients:
        return self.learnt.described(self.learnt.products()[0], "others")

    def columns(self, rows: Rows) -> Columns:
        products, others, count = self.learnt.products()[0], self.learnt.other_margins(rows), len(self.learnt.margins)
        return lambda block: products.at([*np.ones((count, 1, block.stop - block.start)), *others(block)])

    def checks(self, fit: TermFit) -> Iterator[str]:
        surface = self.learnt
        # Those of `by` and of the other margins, as for any term that has only these.
        plain = Spline(surface.others, self.basis_names, self.sizes, surface.by)
        yield from Term.checks(plain, replace(fit, parameters=fit.parameters[:0], z=None, mean=None))
        if fit.edf > _USED_UP * (size := len(self.coefficients) + len(surface.coefficients())):
            yield f"the basis may be too small: it uses {fit.edf:.1f} of {size} degrees of freedom; raise k and compare"
        yield from self._shared_entries()
        yield from self._check_learnt(fit)

    def _check_learnt(self, fit: TermFit) -> Iterator[str]:
        surface, z = self.learnt, fit.z
        assert z is not None
        if fit.p_value > WEAK:
            labels = " or ".join(margin.transformation.label for margin in surface.margins)
            others = " and ".join(other.label for other in surface.others * (not surface.interaction_only))
            remedy = f"the p-value does not test the effect of {others}, so keep a term of that" if others else ""
            yield (
                f"the effect is too weak for the parameters of {labels} to be identified, so do not read their "
                f"estimates or intervals; {remedy or 'drop the term'}, or set `fixed`"
            )
            return
        jacobian, names = z.full_jacobian(len(fit.parameters)), list(surface.transformation.parts())
        for j, (span, rows) in enumerate(zip(surface.spans, consecutive([len(fit.rows)] * len(surface.margins)))):
            margin = surface.margins[j].transformation
            own = replace(
                fit, parameters=fit.parameters[span], covariance=fit.covariance[span, span], z=Constant(z.value[rows])
            )
            # An interaction alone has no slope of its own to go with the neighbours or against them.
            own = replace(own, mean=None) if surface.interaction_only else own
            for message in (*margin.checks(own, own.parameters), *unidentified(margin, own, jacobian[span, rows])):
                yield f"along {names[j]}, {message}" if len(surface.margins) > 1 else message

    def _shared_entries(self) -> Iterator[str]:
        """A surface of u and v is also one of u + cv and v."""
        for index, other in permutations(self.covariates(), 2):
            if isinstance(index, SingleIndex) and index.own_parameters().pins:
                inside = set(other.parts()) if isinstance(other, Index) else {other.label}
                if inside <= set(index.parts()):
                    yield (
                        f"{index.label} can take in any multiple of the margin {other.label}, so only the penalty "
                        "decides its weights; read the surface and not them, or give each margin columns of its own"
                    )
                    return

    def all_panels(self, effect: Effect, learnt: Learnt) -> list[Panel]:
        """The surface, and then what was learnt inside it."""
        surface, rows, count = self.learnt, learnt.rows, len(self.learnt.margins)
        values = [m.transformation.values(rows, learnt.parameters[s]) for m, s in zip(surface.margins, surface.spans)]
        values += [other.values(rows) for other in surface.others]
        limits = [np.sort(margin.to_user_scale(np.array(margin.limits))) for margin in surface.margins]
        limits += [np.array(other.training_range(x)) for other, x in zip(surface.others, values[count:])]
        units = [margin.to_user_scale(np.array([0.0, 1.0])) for margin in surface.margins]
        parts = surface.products()

        def columns(points: Array) -> Array:
            x = points.T[np.argsort(surface.order)]
            factors = [surface.spline.at((own - zero) / (one - zero)).basis() for own, (zero, one) in zip(x, units)]
            factors += [basis.at(own) for basis, own in zip(surface.bases, x[count:])]
            return np.vstack([products.at(factors) for products in parts])

        # The effect has every copy's fixed columns before any copy's nested ones.
        copies = len(surface.by.copies) if surface.by else 1
        by_copy = np.argsort(np.concatenate([np.repeat(np.arange(copies), len(each)) for each in parts]), kind="stable")
        effect = replace(effect, chosen=effect.chosen[by_copy], factor=effect.factor[by_copy])
        shown = np.array(values)[surface.order].T, np.array(limits)[surface.order[:2]]
        axes = [each.axis(rows) for each in self.covariates()]
        maps = surface_panels(copies_of(effect, surface.by, rows), columns, *shown, axes, is_map=False)
        unlearnt = replace(learnt, parameters=np.zeros(0), covariance=np.zeros((0, 0)), results=learnt.results[:0])
        fixed = [panel for other in surface.others for panel in other.panels(unlearnt)]
        return [*maps, *surface.transformation.panels(learnt), *fixed]
