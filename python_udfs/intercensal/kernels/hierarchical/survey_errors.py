"""Terms for the survey's errors that grow with its national gap.

The national gap is the survey's error in a category's national log share. A survey that misses the national shares is
likely to miss their pattern over areas too.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Flags, Floats
from intercensal.kernels.hierarchical.likelihood import MultinomialSample
from intercensal.kernels.hierarchical.model import AreaEffects, Coefficients
from intercensal.kernels.hierarchical.priors import SHARED_PRIORS, Prior

# A squared gap is put down to chance up to this many times its sampling variance.
_CHANCE = 3


@dataclass(frozen=True)
class NationalGaps:
    """`by_category` is the root mean square of each category's national gap. `shares` are the national shares."""

    by_category: Floats
    shares: Floats

    @classmethod
    def of(cls, sample: MultinomialSample, known: Floats, is_known: Flags | bool = True) -> "NationalGaps | None":
        """Estimate the gaps, by shrinking the observed ones. Return None if the known layers have no sample.

        `known` is a linear predictor whose national shares are the true ones in the layers that `is_known` marks. A gap
        that a small survey cannot show is taken to be of the usual size.
        """
        # Both are by category, summed over the areas and the known layers.
        counts, expected = (
            np.sum(cells.sum(axis=2).T * is_known, axis=1) for cells in sample.observed_and_expected(known)
        )
        if expected.sum() < 1:
            return None
        squares, noise = np.log((counts + 0.5) / (expected + 0.5)) ** 2, 1 / (expected + 0.5)
        # A gap's prior variance is the usual one, plus whatever of its square chance cannot explain.
        usual_variance = SHARED_PRIORS["usual_gap"].median ** 2
        prior = usual_variance + np.maximum(squares - _CHANCE * noise, 0.0)
        shrinkage = prior / (prior + noise)
        # The posterior mean square of a gap is its squared mean plus its variance.
        return cls(np.sqrt(shrinkage**2 * squares + shrinkage * noise), expected / expected.sum())

    def in_patterns(self, terms: Iterable[Coefficients]) -> list[Coefficients]:
        """Return, for each regression term, a copy that is the survey's error and is scaled by the gaps.

        A term with the same coefficients for all categories takes the overall gap, and any other takes each category's.
        """
        # An error's s.d. is this multiple of its term's prior median times the gap.
        multiple = SHARED_PRIORS["gap_in_patterns"].median
        errors = []
        for term in terms:
            gaps = self.overall if term.mapping.shape[1] == 1 else self._capped[:, None, None]
            prior = Prior(term.prior.median * multiple)
            errors.append(
                Coefficients(f"survey_gap {term.name}", term.features, term.mapping * gaps, prior, survey_only=True)
            )
        return errors

    def in_areas(self, paths: Floats | None = None) -> AreaEffects:
        """Return area effects that are the survey's error, with standard deviations in proportion to the gaps.

        `paths` (layer, path) has each effect's weight in each layer. With None, each cell has an effect of its own.
        """
        sd_per_gap = SHARED_PRIORS["gap_in_areas"]
        return AreaEffects("survey_gap", self._capped[None, :, None] ** 2, sd_per_gap, paths, survey_only=True)

    def on_logit(self) -> "NationalGaps":
        """Return the gap in the logit of two categories, for a model whose terms all act on the first."""
        return NationalGaps(self.by_category.sum(keepdims=True), np.ones(1))

    @property
    def overall(self) -> float:
        """The root mean square of the capped gaps, weighted by the categories' shares."""
        return float(np.sqrt(self.shares @ self._capped**2))

    @property
    def _capped(self) -> Floats:
        """The gaps, capped because a wider one is put down to a difference of definition."""
        return np.minimum(self.by_category, SHARED_PRIORS["widest_gap"].median)
