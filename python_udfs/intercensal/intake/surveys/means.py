"""Turns the records of a survey of means into the sums from which `designs.py` finds each mean and its variance."""

from intercensal.common import sql
from intercensal.intake.reading import Reading
from intercensal.intake.surveys.replicate_weights import ROLE as _REPLICATE
from intercensal.intake.surveys.replicate_weights import WHOLE as _WHOLE_REPLICATE

# With a weight w and a value y, these are the sums of w y, w y², w² y and w² y².
VALUES, VALUE_SQUARES, PRODUCTS, PRODUCT_SQUARES = (f"weighted values {k}" for k in range(4))


def weigh_values(reading: Reading, squared_weight: str) -> None:
    """Replace each record's value by its products with its weight and its squared weight, which can be added up.

    Values are standardised first, so that the sums are exact in any unit and no variance cancels away.
    """
    values = reading.values
    given, weight = values.pop("mean"), values["weighted"]
    ((low, high),) = reading.fetch(f"select min({given}), max({given}) from {reading.rows}")
    span = (high - low) or 1.0
    # The mean and spread are found on values scaled from 0 to 1, on which exact sums lose no digits.
    part = f"(({given} - {low!r}::double) / {span!r}::double)"
    moments = ", ".join(f"{sql.exact_sum(power)} / count(*)" for power in (part, f"{part} ** 2"))
    ((mean, square),) = reading.fetch(f"select {moments} from {reading.rows}")
    centre = low + span * mean
    spread = span * max(square - mean**2, 0) ** 0.5 or 1.0
    reading.value_scale = centre, spread
    value = reading.add(f"({given} - {centre!r}::double) / {spread!r}::double", "value")
    sums = {VALUES: f"{weight} * {value}", VALUE_SQUARES: f"{weight} * {value} ** 2"}
    sums |= {PRODUCTS: f"{squared_weight} * {value}", PRODUCT_SQUARES: f"{squared_weight} * {value} ** 2"}
    # Each replicate weight becomes its mean's denominator, and its product with the value becomes the numerator.
    for role in [role for role in values if role.startswith(_REPLICATE)]:
        values[role.replace(_REPLICATE, _WHOLE_REPLICATE)] = values[role]
        sums[role] = f"{values[role]} * {value}"
    values |= zip(sums, reading.add_all([(product, "value") for product in sums.values()]), strict=True)


def in_original_unit(reading: Reading, design_variance: str) -> dict[str, str]:
    """Return the SQL of each area's mean, the variance between its people and the design variance of its mean.

    All are in the unit of the user's values. They are taken from `share`, which is the mean of the standardised values.
    """
    centre, spread = (f"{number!r}::double" for number in reading.value_scale)
    within = f"{reading.values[VALUE_SQUARES]} / {reading.values['weighted']} - share ** 2"
    # A standardised variance under these bounds is only rounding error, and becomes zero.
    return {
        "mean": f"{centre} + {spread} * share",
        "variance": f"{spread} ** 2 * if({within} > 1e-12, {within}, 0)",
        "design_variance": f"{spread} ** 2 * if({design_variance} > 1e-14, {design_variance}, 0)",
    }
