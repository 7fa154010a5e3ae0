"""Monte Carlo derivatives of the restricted likelihood with respect to the variances of the effects of place.

Effects of place are the random effects of groups of areas and of the spatial field. The exact derivatives have traces
that would need the inverse of a very large matrix. Instead, a few surveys are simulated from the model and fitted like
the real one. The score is then the real survey's sum of squared effects, less the mean of theirs.

The same random numbers serve every round and every study, so no estimate depends on the study's seed.
"""

from dataclasses import dataclass

import numpy as np

from intercensal.kernels.arrays import Floats
from intercensal.kernels.hierarchical.working_model import ROUND_REDUCTION, WorkingModel

# The number of simulated surveys is _CELLS over the cells of one, within these limits. With m surveys, a variance's
# standard error is sqrt(1 + 1 / m) times that of an exact fit.
_FEWEST, _MOST, _CELLS = 4, 32, 1 << 16


@dataclass(frozen=True)
class Simulated:
    """What one round of simulation found. P is the precision of the working response, given the shared terms.

    - `effects` are the effects of place that were fitted. The next round starts from them.
    - `gradient` and `information` are the score and information of the log standard deviations of the terms of place.
    - `residuals` has, for each such term, P times what is left when the model is fitted to that term's cells alone.
    - `before` is P times the simulated area effects and sampling errors.
    - `after` is P times what is left of the simulated surveys once all the shared terms are fitted.
    - `coefficient_variances` is what the uncertainty in the effects of place adds to each coefficient's variance.
    """

    effects: Floats
    gradient: Floats
    information: Floats
    residuals: Floats
    before: Floats
    after: Floats
    coefficient_variances: Floats


def simulate(working: WorkingModel, effects: Floats, last: Simulated | None) -> Simulated:
    """Simulate surveys from the working model, fit them, and derive the score and information of the terms of place.

    `effects` are those fitted to the real survey. The fits start from the `last` round's, if there was one.
    """
    # The fraction of each effect's variance that is true change, and not the survey's error. Only that is estimated.
    z, rng, change_fractions = working.z, np.random.default_rng(0), working.parts_of_change()
    count = int(np.clip(_CELLS // working.response.size, _FEWEST, _MOST))
    noise = np.add(*working.draw_areas(rng, count, working.variances))
    drawn = working.place_cells(rng.standard_normal((count, *z.shape)))
    by_term = working.place_cells(z.alone(change_fractions * effects))
    # The batch holds the `count` simulated surveys, and then each term's fitted change, which gives the information.
    responses = np.concatenate([noise + drawn + working.draw_regression(rng, count), by_term])
    predicted = working.place_effects(responses, last.effects if last else np.zeros(1), ROUND_REDUCTION)
    fitted = working.place_cells(predicted)
    residuals = working.residuals(responses - fitted)
    degrees_of_freedom = z.by_term(change_fractions * predicted[:count] ** 2).mean(axis=0)
    # The average information (term, term), summed over the layers, categories and areas.
    information = 2 * np.einsum("ilka,jlka->ij", by_term, residuals[count:])
    # With few effects, the average information may be far below what is expected.
    np.fill_diagonal(
        information, np.maximum(np.diag(information), 2 * degrees_of_freedom**2 / z.by_term(np.ones(z.shape)))
    )
    return Simulated(
        effects=predicted,
        gradient=z.by_term(change_fractions * effects**2) - degrees_of_freedom,
        information=information,
        residuals=residuals[count:],
        before=working.precision.times(noise),
        after=residuals[:count],
        coefficient_variances=(working.coefficients(fitted[:count] - drawn) ** 2).mean(axis=0),
    )
