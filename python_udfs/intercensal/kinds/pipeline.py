"""The steps that every study takes: fit the methods, choose one, test it, draw replicates, and write the figures.

A kind of study turns its rows into arrays, and supplies what is particular to it as a subclass of `PreparedStudy`.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.replicates import Job, Tally
from intercensal.kernels.workers import Workers
from intercensal.kinds.bootstrap import run_replicates
from intercensal.kinds.evidence import Refits, cross_validate, report_sensitivity
from intercensal.kinds.explanations import Stages, contributions
from intercensal.kinds.figures import Figures
from intercensal.kinds.grid import Grid
from intercensal.kinds.measures import MeasuredCells
from intercensal.kinds.methods import Fits, Methods, choose_method, fit_methods
from intercensal.kinds.results import Results
from intercensal.settings import Study

_Model = TypeVar("_Model")


@dataclass(frozen=True)
class PreparedStudy(ABC, Generic[_Model]):
    """One study with its inputs as arrays, ready to be fitted. `_Model` is the type of one fitted method.

    A kind must supply the three abstract methods. The others have defaults, and are listed in the order of their use.
    """

    # Completes "intervals are null, because ..." when `replicates` raises NotEstimableError.
    why_no_intervals: ClassVar[str] = "{reason}."

    results: Results
    settings: Study
    grid: Grid
    methods: Methods[_Model]

    @abstractmethod
    def measured(self, fits: Fits[_Model]) -> MeasuredCells:
        """What the cells are: counts, proportions or means, with what is needed to sum them and bound them."""

    @abstractmethod
    def replicates(self, fits: Fits[_Model], figures: Figures) -> Job:
        """The job that draws replicates and scores `figures.estimands` on them. It may raise NotEstimableError."""

    @abstractmethod
    def stages(self, fits: Fits[_Model], figures: Figures) -> Stages:
        """The published cells as they stand after each step from the census to the estimate."""

    @property
    def workers_for_methods(self) -> Workers:
        """The workers that fit the methods side by side."""
        return self.results.workers

    def choose(self, fits: Fits[_Model]) -> str:
        """The name of the method to publish."""
        return choose_method(self.results, self.settings, {}, fits.models)

    def report_fits(self, fits: Fits[_Model]) -> None:
        """Record the parameters, diagnostics and warnings of the fitted methods."""

    def refits(self, fits: Fits[_Model]) -> Refits | None:
        """What fits the methods again on parts of the survey, or None if the study has nothing to hold out."""
        return None

    def forget_unpublished(self, fits: Fits[_Model]) -> None:
        """Free the memory of the models that are not published. Their cells are still needed."""

    def as_published(self, cells: Floats) -> Floats:
        """A method's cells as they are written out, in the layout of `measured`."""
        return cells

    def report_replicates(self, fits: Fits[_Model], job: Job, tally: Tally) -> None:
        """Record whatever the replicates show besides the intervals."""

    def further_columns(self, fits: Fits[_Model], method: str) -> dict[str, Any]:
        """Columns of the kind's own, which are written beside a method's cells."""
        return {}

    def report_checks(self, fits: Fits[_Model]) -> None:
        """Record the checks that need fits or replicates of their own, such as the error of closure."""


def run_study(study: PreparedStudy[_Model]) -> None:
    """Fit a prepared study, and add everything that it finds to `study.results`."""
    results, settings = study.results, study.settings
    fits = fit_methods(results, settings, study.methods, study.workers_for_methods)
    fits = replace(fits, published=study.choose(fits))
    results.published = fits.published
    study.report_fits(fits)
    _report_evidence(study, fits)

    figures = Figures(results, settings, study.measured(fits), study.as_published(fits.published_cells))
    tally = _run_replicates(study, fits, figures) if settings.replicates else None
    steps = _explain(study, fits, figures) if settings.evidence else {}
    figures.write_published(tally, **steps, **study.further_columns(fits, fits.published))
    for method in [method for method in fits.cells if method != fits.published]:
        columns = study.further_columns(fits, method)
        figures.write_candidate(method, study.as_published(fits.cells.pop(method)), **columns)
    study.report_checks(fits)


def _report_evidence(study: PreparedStudy[_Model], fits: Fits[_Model]) -> None:
    """Cross-validate every method, and find how far the published one depends on the survey.

    Neither moves an estimate, so a refit that fails leaves its figures out and does not refuse the study.
    """
    refits = study.refits(fits) if study.settings.evidence else None
    if refits is None or not refits.survey.any():
        study.forget_unpublished(fits)
        return
    with suppress(NotEstimableError):
        cross_validate(study.results, refits, study.settings.seed, fits.published_cells.size)
    study.forget_unpublished(fits)
    with suppress(NotEstimableError):
        report_sensitivity(study.results, refits, study.grid.areas, fits.published_cells)


def _run_replicates(study: PreparedStudy[_Model], fits: Fits[_Model], figures: Figures) -> Tally | None:
    """The sums behind the intervals, or None, with a warning, if the study can have no intervals."""
    try:
        job = study.replicates(fits, figures)
        tally = run_replicates(study.results, job, study.settings.replicates, study.settings.seed)
    except NotEstimableError as reason:
        because = study.why_no_intervals.format(reason=reason)
        study.results.warn("no_intervals", f"intervals are null, because {because}")
        return None
    if tally is not None:
        study.report_replicates(fits, job, tally)
    return tally


def _explain(study: PreparedStudy[_Model], fits: Fits[_Model], figures: Figures) -> dict[str, Floats]:
    """What each step adds to the published cells, by column. If the stages cannot be fitted, one step has it all."""
    try:
        stages = study.stages(fits, figures)
    except NotEstimableError:
        stages = {"raking": figures.cells}
    return {column: figures.measured.in_published_unit(step) for column, step in contributions(stages).items()}
