"""The terms of the hierarchical model of a composition over time. docs/methods/series.md has the equations.

Cells are (layer, category, area). The layers are the periods, and within each period its strata. A path gives an
effect's weight in each period.

Each term of change in the model of one wave becomes a drift, which is a straight line from the census. The area effects
and the national effects also gain a random walk. The survey's errors last from wave to wave.

A walk's paths are the timeline's `bridges`: a random walk less its drift, which is zero at each census. A closing
census is a second one, later in the series. A regression term has features (layer, category, feature, area), and a
mapping (layer, category, feature, coefficient) that says which coefficients multiply each feature.
"""

from dataclasses import dataclass, replace

import numpy as np

from intercensal.kernels.arrays import Floats, centred
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.terms import ONE, Terms, on_covariates
from intercensal.kernels.composition.years import Years
from intercensal.kernels.hierarchical import AreaEffects, Coefficients, Model, MultinomialSample, Prior, features
from intercensal.kernels.hierarchical.priors import SERIES_PRIORS
from intercensal.kernels.hierarchical.survey_errors import NationalGaps
from intercensal.kernels.timeline import left_over, principal_paths

# In a category's national log share: the move that the priors allow for, and the most that a survey may misreport.
_USUAL_MOVE = SERIES_PRIORS["usual_move"].median
_LARGEST_BIAS = SERIES_PRIORS["largest_bias"].median
# The s.d. of the walk of a group or a knot, as a fraction of the s.d. of its drift.
_WALK_OF_CHANGE = SERIES_PRIORS["walk_part"].median
# An area's effects are solved together, at a cost of the cube of their number, so its walk has about this many over all
# categories. The variance that they leave out goes to effects that are independent between periods.
_AREA_EFFECTS = 12
# The principal components that are kept of a national walk, and of the walk of a group or a knot.
_NATIONAL_PATHS, _PLACE_PATHS = 20, 1


@dataclass(frozen=True)
class YearTerms:
    """Builds the hierarchical model of a composition over time.

    `last` builds the model of one wave for the last period, from the latest census. `covariates` is (covariate, period,
    area). `survey_bias` is the s.d. of the survey's difference from the census in a category's log share.
    """

    years: Years
    last: Terms
    covariates: Floats
    survey_bias: float

    @cached_property
    def offset(self) -> Floats:
        """The log shares if the survey shows no change: the censuses', shifted to any given category totals."""
        years = self.years
        logs = years.start[None]
        return (logs + years.shifts(logs, years.raked(logs, None, 1e-6)[0])).reshape(-1, *logs.shape[-2:])

    def model(self) -> Model:
        """Return the model over all periods, built from the terms of the model of one wave."""
        one_wave, timeline = self.last.model(), self.years.timeline
        places = one_wave.places
        if places is not None:
            paths = np.hstack([timeline.drift, _WALK_OF_CHANGE * principal_paths(timeline.bridges, _PLACE_PATHS)])
            places = replace(places, paths=_over_layers(paths, places.paths)) if paths.size else None
        return Model(
            self.sample,
            self.offset,
            self._coefficients(one_wave),
            self._area_effects(one_wave),
            one_wave.dispersion,
            places,
        )

    @cached_property
    def sample(self) -> MultinomialSample:
        """All the waves as one likelihood."""
        waves = [replace(self.last, tables=tables).sample for tables in self.years.tables]
        pooled = [np.zeros_like(wave.counts) if wave.pooled is None else wave.pooled for wave in waves]
        return MultinomialSample(
            np.concatenate([wave.counts for wave in waves]),
            np.concatenate([wave.weights for wave in waves]),
            np.concatenate(pooled) if any(wave.pooled is not None for wave in waves) else None,
        )

    @cached_property
    def gaps(self) -> NationalGaps | None:
        """The survey's errors in the national shares, from the waves up to the last period in which those are known."""
        timeline = self.years.timeline
        is_known = timeline.times <= timeline.times[self.years.has_totals | timeline.is_census].max()
        return NationalGaps.of(self.sample, self.offset, is_known.repeat(self._strata))

    @property
    def _strata(self) -> int:
        return len(self.last.offset)

    def _coefficients(self, one_wave: Model) -> list[Coefficients]:
        """Return the regression terms: drifts, national walks, the survey's errors, and changes in the inputs."""
        timeline, (strata, categories, _) = self.years.timeline, one_wave.offset.shape
        always, by_category = np.ones((timeline.periods, 1)), np.eye(categories)[None, :, None]
        # Terms that share a feature array must still share one, because the design finds them by its identity.
        tiled = {
            id(term.features): np.tile(term.features, (timeline.periods, 1, 1, 1))
            for term in one_wave.coefficients
            if len(term.features) > 1
        }

        def along(term: Coefficients, paths: Floats) -> Coefficients:
            """Return the term with an independent copy of its coefficients for each path (period, path)."""
            # t is the period, r the path, s the stratum, k the category, f the feature and p the coefficient.
            mapping = np.einsum(
                "tr,skfp->tskfrp", paths, np.broadcast_to(term.mapping, (strata, *term.mapping.shape[1:]))
            )
            flat = mapping.reshape(len(paths) * strata, *mapping.shape[2:4], -1)
            return replace(term, features=tiled.get(id(term.features), term.features), mapping=flat)

        walk = principal_paths(timeline.bridges, _NATIONAL_PATHS)
        named = {term.name: term for term in one_wave.coefficients}
        # The intercepts drift as change, even where one wave would take them for the survey's error.
        levels = [named[name] for name in ("category", "stratum_category") if name in named]
        changes = [replace(term, survey_only=False) for term in levels]
        changes += [
            term
            for term in one_wave.coefficients
            if not term.survey_only and all(term is not level for level in levels)
        ]
        terms = [along(term, timeline.drift) for term in changes] if timeline.drift.size else []
        if walk.size:
            sized = by_category * self._national_walk()
            terms.append(along(Coefficients("national_walk", ONE, sized, SERIES_PRIORS["national_walk"]), walk))
            terms.append(along(replace(named["beta"], name="beta_walk", prior=SERIES_PRIORS["beta_walk"]), walk[:, :2]))
        # The survey's errors last from wave to wave.
        terms += [along(term, always) for term in (named["survey_beta"], *self.last.errors_in_patterns(self.gaps))]
        for term, name in zip(levels, ("survey_level", "survey_stratum_level"), strict=False):
            bias = replace(term, name=name, prior=SERIES_PRIORS[name].times(self.survey_bias), survey_only=True)
            terms.append(along(bias, always))
        if timeline.closing is not None and self.survey_bias:
            prior = SERIES_PRIORS["survey_drift"].times(self.survey_bias)
            drift = Coefficients("survey_drift", ONE, by_category, prior, survey_only=True)
            terms.append(along(drift, timeline.toward_closing[:, None]))
        if (surges := self._surges()).any():
            sized = (np.diag(surges)[:, surges > 0] / (timeline.periods - 1) ** 0.5)[None, :, None]
            steps = principal_paths(timeline.steps, _NATIONAL_PATHS)
            terms.append(along(Coefficients("national_surge", ONE, sized, SERIES_PRIORS["national_surge"]), steps))
        return terms + self._on_changing_inputs()

    def _surges(self) -> Floats:
        """Return how far each category's log share has moved beyond what the priors allow, as a new category's does.

        Such a move would otherwise pass for the survey's difference from the census. The result is zero if totals or a
        closing census would show the move.
        """
        years, (_, categories, areas) = self.years, self.offset.shape
        counts, expected = (
            cells.reshape(years.timeline.periods, -1, categories, areas).sum(axis=(1, 3))
            for cells in self.sample.observed_and_expected(self.offset)
        )
        waves = counts.sum(axis=1) > 1
        if years.has_totals.any() or years.closed is not None or not waves.any():
            return np.zeros(categories)
        counts, expected = counts[waves] + 0.5, expected[waves] + 0.5
        # Each wave's range for the move, at two standard errors. A surge is a distance between two waves' ranges or,
        # with no wave at the census, a distance from the census that is too large to be bias.
        lower, upper = (np.log(counts / expected) + sign * 2 / np.sqrt(counts) for sign in (-1, 1))
        between_waves, from_census = lower.max(axis=0) - upper.min(axis=0), np.maximum(lower, -upper).max(axis=0)
        moved = np.maximum(between_waves, 0.0 if waves[0] else from_census * (from_census > _LARGEST_BIAS))
        return np.sqrt(np.maximum(np.maximum(moved, 0.0) ** 2 - _USUAL_MOVE**2, 0.0))

    def _on_changing_inputs(self) -> list[Coefficients]:
        """Return slopes on how the covariates and the further proxies have changed since the census."""
        timeline, tables = self.years.timeline, self.years.tables
        # `pinned` makes a series zero at each census, which leaves its change since then.
        changes = timeline.pinned(features.standardised(self.covariates).swapaxes(0, 1)).swapaxes(0, 1)
        terms = on_covariates("covariate_change", changes.repeat(self._strata, axis=1), self.offset.shape[1])
        for number in range(1, len(tables[0].interactions)):
            moves = timeline.pinned(np.stack([period.interactions[number] for period in tables]))
            if moves.any():
                feature = moves.reshape(self.offset.shape)[:, :, None]
                terms.append(Coefficients(f"proxy_change {number}", feature, ONE, SERIES_PRIORS["proxy_change"]))
        return terms

    def _area_effects(self, one_wave: Model) -> list[AreaEffects]:
        """Return the area effects: drifts, a walk, what that walk leaves out, and the survey's errors."""
        timeline, (strata, categories, _) = self.years.timeline, one_wave.offset.shape
        together, terms = np.ones((strata, 1)), []
        if timeline.drift.size:
            for term in one_wave.area_effects:
                if not term.survey_only:
                    paths = _over_layers(timeline.drift, np.eye(strata) if term.paths is None else term.paths)
                    terms.append(replace(term, paths=paths))
        walk = principal_paths(timeline.bridges, max(_AREA_EFFECTS // categories, 1))
        # `relative` is the factor by which each cell's size scales its variance.
        relative, prior = self.last.relative, self._walk_prior()
        if walk.size:
            terms.append(AreaEffects("walk", relative, prior, _over_layers(walk, together), heavy_tailed=True))
        if (transient := left_over(timeline.bridges, walk)).any():
            terms.append(AreaEffects("period", relative * transient.repeat(strata)[:, None, None], prior))
        always = np.ones((timeline.periods * strata, 1))
        terms.append(
            AreaEffects("survey", np.ones((1, categories, 1)), SERIES_PRIORS["survey"], always, survey_only=True)
        )
        if self.gaps:
            terms.append(self.gaps.in_areas(always))
        return terms

    def _walk_prior(self) -> Prior:
        """Return the prior of an area's walk.

        With a closing census, its median follows from how far the areas moved.
        """
        closing = self.years.timeline.closing
        if closing is None:
            return SERIES_PRIORS["walk"]
        before, after = (self.years.census_cells(period).sum(axis=0) + 3 for period in (0, closing))
        weights = np.sqrt(before * after)
        moves = centred(np.log(after / before), weights) ** 2 / self.last.relative[0]
        # Centring each area uses up one of its categories' degrees of freedom.
        variance = (weights * moves).sum() / (weights * (1 - weights / weights.sum(axis=0))).sum()
        return replace(SERIES_PRIORS["walk"], median=max(float(self._per_horizon(variance)), 0.01))

    def _national_walk(self) -> Floats:
        """Return the factor on each category's national walk, which is at least 1.

        A category that moved far between two censuses may also have wandered far on the way.
        """
        closing = self.years.timeline.closing
        if closing is None:
            return np.ones(self.offset.shape[1])
        before, after = (self.years.census_cells(period).sum(axis=(0, 2)) + 3 for period in (0, closing))
        moves = np.log(after / after.sum() * before.sum() / before)
        usual_sd = SERIES_PRIORS["national_walk"].median
        return np.maximum(self._per_horizon(moves**2) / usual_sd, 1.0)

    def _per_horizon(self, variance: Floats) -> Floats:
        """Turn the variance of a move between the censuses into the s.d. of a walk over the timeline's horizon."""
        return features.step_between_censuses(variance, self.years.timeline) * self.years.timeline.horizon**0.5


def _over_layers(in_time: Floats, in_strata: Floats) -> Floats:
    """Combine paths over the periods with paths over the strata, into paths over the layers."""
    return np.kron(in_time, in_strata).astype(float)
