"""The terms of the hierarchical model of a composition. docs/methods/hierarchical.md has the equations.

Cells are (stratum, category, area). The model's linear predictor is each cell's log share, up to a constant for each
area and stratum. It is an offset plus the terms. Each term is true change since the census, or the survey's error
(`survey_only`), and its name selects its prior in hierarchical/priors.csv.

A regression term has features (stratum, category, feature, area), which are its predictors, and a mapping (stratum,
category, feature, coefficient), which says which coefficients multiply each feature in each cell. An axis of length 1
broadcasts. A national gap is the survey's error in a category's national log share.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from intercensal.kernels.arrays import Flags, Floats, Integers, ratio, softmax
from intercensal.kernels.caches import cached_property
from intercensal.kernels.composition.tables import Tables
from intercensal.kernels.hierarchical import (
    AreaEffects,
    Coefficients,
    Model,
    MultinomialSample,
    PlaceStructure,
    features,
)
from intercensal.kernels.hierarchical.places import Places
from intercensal.kernels.hierarchical.priors import COMPOSITION_PRIORS, SHARED_PRIORS, of_dispersion
from intercensal.kernels.hierarchical.survey_errors import NationalGaps

# As features, this makes a term an intercept. As a mapping, it gives all cells a single coefficient.
ONE = np.ones((1, 1, 1, 1))
# Terms with a coefficient for each pair of categories are left out if there are more categories than this.
_LARGEST_MATRIX = 12


@dataclass(frozen=True)
class CensusFeatures:
    """The features that SQL derives from the census, named as the columns of its dbt models.

    They are (stratum, category, area) unless stated. A cell's departure is its log share less its category's mean.

    - `is_seen` is true where the census count is known and above zero.
    - `zero_gap` is how far a census zero lies below its category's mean log share, at least 1. Other cells have 0.
    - `centred_interaction` is the departure less the area's share-weighted mean of them, or 0 in a cell not seen.
    - `floored_interaction` is the departure less the area's mean of them. A census zero takes its category's lowest.
    - `root_share` (category, area) is the square root of the census share over all strata.
    - `growth` (area) is a robust score of growth since the census, or None if the census is only for larger areas.
    - `proxy_contrasts` is how each further proxy's interactions differ from the census's, keyed by its number.
    - `group_contrasts` is how the rest of an area's group differs from the area, keyed by the level of nesting.
    """

    is_seen: Flags
    zero_gap: Floats
    centred_interaction: Floats
    floored_interaction: Floats
    root_share: Floats
    growth: Floats | None
    proxy_contrasts: Mapping[int, Floats]
    group_contrasts: Mapping[str, Floats]


@dataclass(frozen=True)
class Terms:
    """Builds the hierarchical model of one survey wave.

    - `structure` is the census's association structure, in the form of features.
    - `variances`, if given, fixes the variance of the area effects in each category.
    - `covariates` is (covariate, 1, area).
    - `screens` is false if outlying samples are known to be right.
    - `sizes`, if given, replace the area totals as the sizes that scale the variances of the area effects.
    """

    tables: Tables
    structure: CensusFeatures
    estimates_dispersion: bool
    variances: Floats | None = None
    places: Places = field(default_factory=Places)
    covariates: Floats | None = None
    screens: bool = True
    sizes: Floats | None = None

    @cached_property
    def offset(self) -> Floats:
        """The log shares if nothing has changed: the census's, raked to any given category totals as SPREE does."""
        tables = self.tables
        # `tables.offset` is 0, except in a structural zero, where it stands in for minus infinity.
        logs = np.log(tables.proxy_shares) + tables.offset
        return logs if tables.totals_from_survey else logs + tables.shift_to(logs, tables.category_totals)

    @cached_property
    def relative(self) -> Floats:
        """The factor by which each cell's size scales its area effect's variance.

        It is (1, category, area), with the sizes summed over the strata.
        """
        people = self._people.sum(axis=0, keepdims=True)
        counts = (softmax(self.offset) * self._people).sum(axis=0, keepdims=True)
        return features.relative_variances(ratio(counts, people), people)

    @property
    def _people(self) -> Floats:
        return self.tables.area_totals if self.sizes is None else self.sizes

    @cached_property
    def gaps(self) -> NationalGaps | None:
        """The survey's errors in the national shares, or None if no category totals show them."""
        return None if self.tables.totals_from_survey else NationalGaps.of(self.sample, self.offset)

    def model(self, areas: Integers | None = None, category_effects: Floats | float = 0.0) -> Model:
        """Return the model for all areas, or for one group of `areas` around the `category_effects` fitted to all."""

        def select(values: Floats) -> Floats:
            return values if areas is None or values.shape[-1] == 1 else values.take(areas, -1)

        terms = self._coefficients + self.errors_in_patterns(self.gaps)
        # Terms that share a feature array must still share one, because the design finds them by its identity.
        selected = {id(term.features): select(term.features) for term in terms}
        terms = [replace(term, features=selected[id(term.features)]) for term in terms]
        if areas is not None:
            # Within a group, the intercepts (the terms whose features are ONE) are change, and have their own prior.
            within = COMPOSITION_PRIORS["group_category"]
            terms = [replace(term, prior=within, survey_only=False) if term.features is ONE else term for term in terms]
        area_effects = [replace(term, relative=select(term.relative)) for term in self._area_effects]
        if self.gaps:
            area_effects.append(self.gaps.in_areas())
        return Model(
            likelihood=self.sample if areas is None else self.sample.of(areas),
            offset=select(self.offset) + category_effects,
            coefficients=terms,
            area_effects=area_effects,
            dispersion=of_dispersion(estimates_dispersion=self.estimates_dispersion),
            places=self._place_structure(self.places if areas is None else self.places.of(areas)),
        )

    def errors_in_patterns(self, gaps: NationalGaps | None) -> list[Coefficients]:
        """Return the terms for the survey's errors in the patterns of change, which grow with its national `gaps`.

        A pattern of change is a slope on a feature that varies over areas. Each gets a copy that is the survey's error.
        Miscoded answers flatten the differences between areas, so `category_slope` gets the larger error `survey_slope`
        in place of a copy.
        """
        if gaps is None:
            return []
        # A prior's `part` names the source of change. These three mark the survey's errors, the intercepts and `zero`.
        patterns = [term for term in self._coefficients if term.prior.part not in ("", "national_level", "area")]
        interaction = next(term.features for term in patterns if term.name == "beta")
        slopes = _term("survey_slope", interaction, np.diag(gaps.by_category)[None, :, None], survey_only=True)
        return [slopes, *gaps.in_patterns(term for term in patterns if term.name != "category_slope")]

    def _place_structure(self, places: Places) -> PlaceStructure | None:
        """Return the random effects of the levels of nesting and of the spatial field, or None if there are none."""
        terms = (
            places.effects(COMPOSITION_PRIORS["nesting"], COMPOSITION_PRIORS["spatial"])
            if self.variances is None
            else []
        )
        # The mean over areas of each category's variance factor, as (category, 1).
        relative = self.relative[0].mean(axis=1, keepdims=True)
        # Two categories differ by a single number, so one effect with twice the variance serves both.
        categories_with_effects, variance_factor = (1, 2) if len(relative) == 2 else (len(relative), 1)
        # An effect has the weight 1 in every stratum.
        in_all_strata, survey_error_sd = np.ones((len(self.offset), 1)), COMPOSITION_PRIORS["survey_place"].median
        if not terms:
            return None
        return PlaceStructure(
            terms,
            paths=in_all_strata,
            relative=variance_factor * relative[:categories_with_effects],
            survey_variance=variance_factor * survey_error_sd**2,
        )

    @cached_property
    def sample(self) -> MultinomialSample:
        """The survey as a likelihood. Cells that are impossible, or of which nothing is known, get no weight.

        Nothing is known of a suppressed count that is `unbounded`. An area's other suppressed counts are `pooled`,
        which means that only their sum is known.
        """
        tables, survey = self.tables, self.tables.survey
        if survey is None:
            return MultinomialSample(np.zeros(tables.allowed.shape), np.zeros(tables.allowed.shape))
        # A cell is impossible if it is a structural zero, or if its category has a given total of zero.
        possible = tables.allowed & (tables.totals_from_survey | (tables.to_areas(tables.category_totals) > 0))
        weights = possible * ~survey.unbounded / survey.design_effects
        pooled = survey.suppressed & ~survey.unbounded & possible
        # The effective counts are already divided by the design effects. That is undone here, since the weights divide
        # both the observed and the expected counts. `precision` rescales a sample to the size its variances imply.
        return MultinomialSample(
            survey.counts * survey.design_effects,
            weights * survey.precision if self.estimates_dispersion else weights,
            pooled.astype(float) if pooled.any() else None,
        )

    @cached_property
    def _coefficients(self) -> list[Coefficients]:
        """The regression terms, apart from the survey's errors that grow with its national gaps."""
        (strata, categories, _), census = self.offset.shape, self.structure
        interaction, has_matrix = census.centred_interaction[:, :, None], categories <= _LARGEST_MATRIX
        # Mappings with a coefficient for each category, for each stratum, and for each pair of categories.
        by_category, by_stratum = np.eye(categories)[None, :, None], np.eye(strata)[:, None, None]
        by_pair = np.eye(categories**2).reshape(1, categories, categories, -1) if has_matrix else ONE
        # If category totals are given, the survey's category effects can only be its error.
        has_given_totals = not self.tables.totals_from_survey
        terms = [
            _term("category", ONE, by_category, survey_only=has_given_totals),
            # How much stronger or weaker the census's interactions have become: GSPREE's beta, less 1.
            _term("beta", interaction, ONE),
            _term("survey_beta", interaction, ONE, survey_only=True),
        ]
        if strata > 1:
            by_cell = np.eye(strata * categories).reshape(strata, categories, 1, -1)
            terms += [
                _term("stratum_category", ONE, by_cell, survey_only=has_given_totals),
                _term("stratum_beta", interaction, by_stratum),
            ]
        if categories > 2:
            terms.append(_term("category_slope", interaction, by_category))
            if has_matrix:
                # Each category's slope on every category's interaction, as in MSPREE.
                terms.append(_term("matrix", census.floored_interaction[:, None], by_pair))
        if census.zero_gap.any():
            # The fraction of the way that the census's zeros have moved up to their category's usual share.
            terms.append(_term("zero", census.zero_gap[:, :, None], ONE))
        for number, contrast in census.proxy_contrasts.items():
            terms.append(_term(f"proxy {number}", contrast[:, :, None], by_stratum))
        if census.growth is not None:
            growth = census.growth[None, None, None]
            terms += [
                _term("growth", growth, by_category),
                _term("growth_slope", growth * interaction, _slopes(categories, relative_sd=1.0)),
            ]
        if has_matrix:
            # Each category's slope on the area's make-up, which is its census share of every category.
            terms.append(_term("make_up", features.standardised(census.root_share[:, None])[None, None, :, 0], by_pair))
        terms += self._surroundings()
        if self.covariates is not None:
            # Standard scores are clipped, and `excess` is what the clipping takes off.
            standardised, excess = features.standardised(self.covariates), features.beyond(self.covariates)
            terms += on_covariates("covariate", standardised, categories, excess)
        return terms

    def _surroundings(self) -> list[Coefficients]:
        """Return slopes on how an area's surroundings differ from it, since areas grow more like those, or less.

        Each contrast is centred by category and by area, and is zero in the cells where the census saw nobody.
        """
        terms, census, seen = [], self.structure, self.structure.is_seen
        of_groups = {f"surroundings {level}": census.group_contrasts[level] for level in self.places.groups}
        for name, contrast in (of_groups | self.places.neighbour_contrasts(census.floored_interaction)).items():
            contrast = (
                contrast - ratio((contrast * seen).sum(axis=-1, keepdims=True), seen.sum(axis=-1, keepdims=True))
            ) * seen
            contrast = (contrast - (self.tables.proxy_shares * contrast).sum(axis=1, keepdims=True)) * seen
            mapping = _slopes(seen.shape[1], relative_sd=COMPOSITION_PRIORS["own_surroundings"].median)
            terms.append(Coefficients(name, contrast[:, :, None], mapping, COMPOSITION_PRIORS["surroundings"]))
        return terms

    @cached_property
    def _area_effects(self) -> list[AreaEffects]:
        """The random effects of single areas: of the area, its strata, its census zeros, and the survey's error.

        An effect's variance is its term's array of factors, given after the name, times the square of the term's s.d.
        """
        tables, (strata, categories, _), area = self.tables, self.offset.shape, COMPOSITION_PRIORS["area"]
        # These weights make an area's strata share one effect. With None, each cell has an effect of its own.
        in_all_strata = np.ones((strata, 1)) if strata > 1 else None
        # How far the categories' log s.d. may differ. With two, only the sum of their variances has a meaning.
        sd_spread = SHARED_PRIORS["between_categories"].median if categories > 2 else 0.0
        if self.variances is not None:
            # With the s.d. fixed at 1, the factors are the variances themselves.
            fixed_at_one = replace(area, median=1.0, log_sd=0.0)
            terms = [AreaEffects("area", self.variances[None, :, None], fixed_at_one, in_all_strata)]
        else:
            terms = [AreaEffects("area", self.relative, area, in_all_strata, sd_spread, heavy_tailed=True)]
        if strata > 1 and self.variances is None:
            relative = features.relative_variances(softmax(self.offset), self._people)
            terms.append(
                AreaEffects("stratum", relative, COMPOSITION_PRIORS["stratum"], None, sd_spread, heavy_tailed=True)
            )
        # A cell that the census says nothing of may lie far from its offset, as a census zero may.
        zero_gap_if_unknown = COMPOSITION_PRIORS["unknown_gap"].median
        zero_gaps = self.structure.zero_gap + zero_gap_if_unknown * tables.proxy_unknown
        if zero_gaps.any():
            terms.append(AreaEffects("zero", zero_gaps**2, COMPOSITION_PRIORS["zero"], heavy_tailed=True))
        return [
            *terms,
            AreaEffects("survey", np.ones((1, categories, 1)), COMPOSITION_PRIORS["survey"], survey_only=True),
        ]


def on_covariates(
    family: str, standardised: Floats, categories: int, excess: Floats | None = None
) -> list[Coefficients]:
    """Return a term for each standardised covariate (covariate, layer, area), with a slope for each category."""
    return features.covariate_terms(
        family, standardised, np.eye(categories)[None, :, None], COMPOSITION_PRIORS["covariate"], excess
    )


def _term(name: str, feature: Floats, mapping: Floats, *, survey_only: bool = False) -> Coefficients:
    """Return a regression term, with the prior that the first word of its name selects."""
    return Coefficients(name, feature, mapping, COMPOSITION_PRIORS[name.split()[0]], survey_only)


def _slopes(categories: int, relative_sd: float) -> Floats:
    """Return the mapping for a common slope plus one for each category, whose s.d. is `relative_sd` times as large."""
    return np.column_stack([np.ones(categories), relative_sd * np.eye(categories)])[None, :, None]
