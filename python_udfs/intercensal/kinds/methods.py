"""Fits each of a study's methods, side by side where that pays, and chooses the one to publish."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from intercensal.common.problems import RefusalError
from intercensal.kernels.arrays import Floats, NotEstimableError
from intercensal.kernels.caches import Memo
from intercensal.kernels.workers import BYTES_PER_FITTED_CELL, Workers
from intercensal.kinds.results import Results
from intercensal.settings import Study

# Scores that are closer than this are tied.
_TIE = 1e-6

_Model = TypeVar("_Model")


@dataclass(frozen=True)
class Methods(ABC, Generic[_Model]):
    """Fits any of a kind's methods to one study.

    It may be sent to another machine, so it holds only arrays and settings. `memo` keeps the work that several methods
    share, so that it is done once.
    """

    memo: Memo = field(default_factory=Memo, init=False)

    @property
    @abstractmethod
    def cell_count(self) -> int:
        """The number of cells that a method estimates, from which its need for memory is judged."""

    @abstractmethod
    def fit(self, recipe: Any) -> tuple[_Model, Floats]:
        """The fitted model and its cells, for a method's recipe.

        Raises NotEstimableError if the data cannot support it.
        """


@dataclass(frozen=True)
class Fits(Generic[_Model]):
    """A study's fitted methods. Each mapping is by the method's name, and `dropped` says why the others failed."""

    recipes: dict[str, Any]
    models: dict[str, _Model]
    cells: dict[str, Floats]
    dropped: dict[str, str]
    # Empty until a method has been chosen.
    published: str = ""

    @property
    def published_recipe(self) -> Any:
        return self.recipes[self.published]

    @property
    def published_model(self) -> _Model:
        return self.models[self.published]

    @property
    def published_cells(self) -> Floats:
        return self.cells[self.published]


def fit_methods(results: Results, settings: Study, methods: Methods[_Model], workers: Workers) -> Fits[_Model]:
    """Fit every method that the settings ask for.

    A method that the data cannot support is dropped with a warning. The study is refused if that is the method
    that `publish` names, or if no method is left.
    """
    candidates = settings.candidates()
    # A kind declares its slowest methods last, and they should start first.
    slowest_first = [method.recipe for method in reversed(candidates)]
    bytes_needed = BYTES_PER_FITTED_CELL * methods.cell_count
    attempts = list(workers.map(partial(_attempt, methods), slowest_first, bytes_needed, ahead=len(candidates)))
    fits: Fits[_Model] = Fits({}, {}, {}, {})
    for method, (outcome, shared_work) in zip(candidates, reversed(attempts), strict=True):
        methods.memo.update(shared_work)
        if isinstance(outcome, NotEstimableError):
            fits.dropped[method.name] = str(outcome)
        else:
            fits.recipes[method.name] = method.recipe
            fits.models[method.name], fits.cells[method.name] = outcome
    _report_dropped(results, settings, fits)
    return fits


def _attempt(
    methods: Methods[_Model], recipe: Any
) -> tuple[tuple[_Model, Floats] | NotEstimableError, dict[Hashable, Any]]:
    """Fit one recipe. Also return what it added to the memo, so that a remote worker's results can be reused."""
    known = set(methods.memo)
    outcome: tuple[_Model, Floats] | NotEstimableError
    try:
        outcome = methods.fit(recipe)
    except NotEstimableError as reason:
        outcome = reason.with_traceback(None)
    return outcome, {key: work for key, work in methods.memo.copy().items() if key not in known}


def _report_dropped(results: Results, settings: Study, fits: Fits[_Model]) -> None:
    """Refuse the study if it has nothing to publish, and otherwise give one warning for each reason."""
    by_reason: dict[str, list[str]] = {}
    for method, reason in fits.dropped.items():
        if method == settings.publish or not fits.models:
            raise RefusalError(
                "method_not_possible", f"{method} cannot be published, because {reason}. Choose another method."
            )
        by_reason.setdefault(reason, []).append(method)
    for reason, names in by_reason.items():
        verb = "is" if len(names) == 1 else "are"
        results.warn("method_dropped", f"{', '.join(names)} {verb} left out, because {reason}.")


def choose_method(results: Results, settings: Study, scores: Mapping[str, float], eligible: Collection[str]) -> str:
    """Record the `scores`, such as each method's AIC, and return the name of the method to publish.

    That is the method that the settings prefer, if it is eligible, or else the one with the lowest score. Among tied
    methods, and among all if there are no scores, the lowest declared rank wins.
    """
    for method, score in scores.items():
        results.diagnostic(method, settings.criterion, score)
    preferred = settings.preferred()
    if preferred is not None and preferred in eligible:
        return preferred
    best_scored = [method for method, score in scores.items() if score <= min(scores.values()) + _TIE]
    # With neither a score nor a rank to tell them apart, the method that was declared last wins.
    contenders = best_scored or list(reversed(list(eligible)))
    return min(contenders, key=lambda method: settings.known_methods()[method].rank)
