"""The terms of a composition over time. Layers are periods, and within each its strata.

Each term of the model of one wave becomes a drift, and the area and national effects gain a walk. The survey's own
errors last from wave to wave. docs/methods/series.md has the equations.
"""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, centred
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.terms import ONE, Terms, on_covariates
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical import AreaEffects, Coefficients, Model, MultinomialSample, Prior, features
from intercensal.kernels.hierarchical.priors import SERIES
from intercensal.kernels.hierarchical.survey_errors import NationalGaps
from intercensal.kernels.timeline import left_over, principal_paths

_USUAL_MOVE, _LARGEST_BIAS, _WALK_OF_CHANGE = (
    SERIES[one].median for one in ("usual_move", "largest_bias", "walk_part")
)
# An area's effects are solved together, at a cost of the cube of their number. Its walk has about so many, over all
# categories. What those leave out of it is taken to pass with each period.
_AREA_EFFECTS, _NATIONAL_PATHS, _PLACE_PATHS = 12, 20, 1


@dataclass(frozen=True)
class YearTerms:
    """`last` holds the terms of the last period, from the latest census. `covariates` is (covariate, period, area)."""

    years: Years
    last: Terms
    covariates: Floats
    survey_bias: float

    @cached_property
    def offset(self) -> Floats:
        """The censuses, moved to the category totals that are given."""
        years = self.years
        logs = years.start[None]
        return (logs + years.shifts(logs, years.raked(logs, None, 1e-6)[0])).reshape(-1, *logs.shape[-2:])

    def model(self) -> Model:
        single, timeline = self.last.model(), self.years.timeline
        places = single.places
        if places is not None:
            paths = np.hstack([timeline.drift, _WALK_OF_CHANGE * principal_paths(timeline.bridges, _PLACE_PATHS)])
            places = replace(places, paths=_over(paths, places.paths)) if paths.size else None
        return Model(
            self.sample, self.offset, self._coefficients(single), self._area_effects(single), single.dispersion, places
        )

    @cached_property
    def sample(self) -> MultinomialSample:
        waves = [replace(self.last, tables=one).sample for one in self.years.tables]
        pooled = [np.zeros_like(one.counts) if one.pooled is None else one.pooled for one in waves]
        return MultinomialSample(
            np.concatenate([one.counts for one in waves]),
            np.concatenate([one.weights for one in waves]),
            np.concatenate(pooled) if any(one.pooled is not None for one in waves) else None,
        )

    @cached_property
    def gaps(self) -> NationalGaps | None:
        """From the waves whose national shares are known, or lie between two that are."""
        timeline = self.years.timeline
        is_known = timeline.times <= timeline.times[self.years.has_totals | timeline.is_census].max()
        return NationalGaps.of(self.sample, self.offset, is_known.repeat(self._strata))

    @property
    def _strata(self) -> int:
        return len(self.last.offset)

    def _coefficients(self, single: Model) -> list[Coefficients]:
        timeline, (strata, categories, _) = self.years.timeline, single.offset.shape
        always, by_category = np.ones((timeline.periods, 1)), np.eye(categories)[None, :, None]
        # Terms on the same features go on sharing them.
        tiled = {
            id(one): np.tile(one, (timeline.periods, 1, 1, 1)) if len(one) > 1 else one
            for one in (term.features for term in single.coefficients)
        }

        def along(term: Coefficients, paths: Floats) -> Coefficients:
            mapping = np.einsum(
                "tr,skfp->tskfrp", paths, np.broadcast_to(term.mapping, (strata, *term.mapping.shape[1:]))
            )
            flat = mapping.reshape(len(paths) * strata, *mapping.shape[2:4], -1)
            return replace(term, features=tiled.get(id(term.features), term.features), mapping=flat)

        walk, named = (
            principal_paths(timeline.bridges, _NATIONAL_PATHS),
            {term.name: term for term in single.coefficients},
        )
        levels = [named[name] for name in ("category", "stratum_category") if name in named]
        changes = [replace(term, survey_only=False) for term in levels]
        changes += [
            term for term in single.coefficients if not term.survey_only and all(term is not level for level in levels)
        ]
        terms = [along(term, timeline.drift) for term in changes if timeline.drift.size]
        if walk.size:
            sized = by_category * self._national_walk()
            terms.append(along(Coefficients("national_walk", ONE, sized, SERIES["national_walk"]), walk))
            terms.append(along(replace(named["beta"], name="beta_walk", prior=SERIES["beta_walk"]), walk[:, :2]))
        terms += [along(term, always) for term in (named["survey_beta"], *self.last.errors_in_patterns(self.gaps))]
        for term, name in zip(levels, ("survey_level", "survey_stratum_level"), strict=False):
            bias = replace(term, name=name, prior=SERIES[name].times(self.survey_bias), survey_only=True)
            terms.append(along(bias, always))
        if timeline.closing is not None and self.survey_bias:
            drift = Coefficients("survey_drift", ONE, by_category, SERIES["survey_drift"].times(self.survey_bias), True)
            terms.append(along(drift, timeline.toward_closing[:, None]))
        if (surges := self._surges()).any():
            sized = (np.diag(surges)[:, surges > 0] / (timeline.periods - 1) ** 0.5)[None, :, None]
            steps = principal_paths(timeline.steps, _NATIONAL_PATHS)
            terms.append(along(Coefficients("national_surge", ONE, sized, SERIES["national_surge"]), steps))
        return terms + self._on_changing_inputs()

    def _surges(self) -> Floats:
        """How far each category's log share has moved beyond what the priors allow, such as a new one's.

        Unless totals or a closing census show such a move, it would pass for the survey's difference from the census.
        """
        years, (_, categories, areas) = self.years, self.offset.shape
        counts, expected = (
            one.reshape(years.timeline.periods, -1, categories, areas).sum(axis=(1, 3))
            for one in self.sample.observed_and_expected(self.offset)
        )
        waves = counts.sum(axis=1) > 1
        if years.has_totals.any() or years.closed is not None or not waves.any():
            return np.zeros(categories)
        counts, expected = counts[waves] + 0.5, expected[waves] + 0.5
        lower, upper = (np.log(counts / expected) + sign * 2 / np.sqrt(counts) for sign in (-1, 1))
        between_waves, from_census = lower.max(axis=0) - upper.min(axis=0), np.maximum(lower, -upper).max(axis=0)
        moved = np.maximum(between_waves, 0.0 if waves[0] else from_census * (from_census > _LARGEST_BIAS))
        return np.sqrt(np.maximum(np.maximum(moved, 0.0) ** 2 - _USUAL_MOVE**2, 0.0))

    def _on_changing_inputs(self) -> list[Coefficients]:
        """Slopes on how the covariates and the further proxies have changed since the census."""
        timeline, tables = self.years.timeline, self.years.tables
        changes = timeline.pinned(features.standardised(self.covariates).swapaxes(0, 1)).swapaxes(0, 1)
        terms = on_covariates("covariate_change", changes.repeat(self._strata, axis=1), self.offset.shape[1])
        for number in range(1, len(tables[0].interactions)):
            if (moves := timeline.pinned(np.stack([one.interactions[number] for one in tables]))).any():
                feature = moves.reshape(self.offset.shape)[:, :, None]
                terms.append(Coefficients(f"proxy_change {number}", feature, ONE, SERIES["proxy_change"]))
        return terms

    def _area_effects(self, single: Model) -> list[AreaEffects]:
        timeline, (strata, categories, _) = self.years.timeline, single.offset.shape
        together, terms = np.ones((strata, 1)), []
        for term in (one for one in single.area_effects if not one.survey_only and timeline.drift.size):
            paths = _over(timeline.drift, np.eye(strata) if term.paths is None else term.paths)
            terms.append(replace(term, paths=paths))
        walk = principal_paths(timeline.bridges, max(_AREA_EFFECTS // categories, 1))
        relative, prior = self.last.relative, self._walk_prior()
        if walk.size:
            terms.append(AreaEffects("walk", relative, prior, _over(walk, together), heavy_tailed=True))
        if (transient := left_over(timeline.bridges, walk)).any():
            terms.append(AreaEffects("period", relative * transient.repeat(strata)[:, None, None], prior))
        always = np.ones((timeline.periods * strata, 1))
        terms.append(AreaEffects("survey", np.ones((1, categories, 1)), SERIES["survey"], always, survey_only=True))
        return terms + ([self.gaps.in_areas(always)] if self.gaps else [])

    def _walk_prior(self) -> Prior:
        closing = self.years.timeline.closing
        if closing is None:
            return SERIES["walk"]
        before, after = (self.years.census_cells(period).sum(axis=0) + 3 for period in (0, closing))
        weights = np.sqrt(before * after)
        moves = centred(np.log(after / before), weights) ** 2 / self.last.relative[0]
        # Each area's mean takes one category's worth of its change.
        variance = (weights * moves).sum() / (weights * (1 - weights / weights.sum(axis=0))).sum()
        return replace(SERIES["walk"], median=max(float(self._per_horizon(variance)), 0.01))

    def _national_walk(self) -> Floats:
        """Each category's, over the usual. One that moved far between two censuses may have wandered far too."""
        closing = self.years.timeline.closing
        if closing is None:
            return np.ones(self.offset.shape[1])
        before, after = (self.years.census_cells(period).sum(axis=(0, 2)) + 3 for period in (0, closing))
        moves = np.log(after / after.sum() * before.sum() / before)
        return np.maximum(self._per_horizon(moves**2) / SERIES["national_walk"].median, 1.0)

    def _per_horizon(self, variance: Floats) -> Floats:
        return features.step_between_censuses(variance, self.years.timeline) * self.years.timeline.horizon**0.5


def _over(in_time: Floats, in_strata: Floats) -> Floats:
    return np.kron(in_time, in_strata).astype(float)
