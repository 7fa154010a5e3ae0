"""Weights of records, and categorical or far covariates, in every kind that takes them."""

import numpy as np
import polars as pl
import pytest
from support import made_up
from support.builds import build_studies, on_one_stream
from support.intake import problems, staged

AREAS, LEVELS = 30, np.resize(["Farm", "City", "Farm", "Coast", "Farm"], 30)
KINDS = {kind: getattr(made_up, kind)(areas=AREAS, replicates=20) for kind in ("composition", "trend", "mean")}
PLACES = pl.DataFrame({"area": made_up.codes(AREAS), "setting": LEVELS})
FORMS = {
    "text": {"rows": PLACES, "use": "setting"},
    "untidy": {"rows": made_up.setting(PLACES, {"setting": " CITY "}, area="002"), "use": "setting"},
    "dummies": {
        "rows": PLACES.with_columns(a=np.where(LEVELS == "City", 1, 0), b=np.where(LEVELS == "Coast", 1, 0)),
        "use": ["a", "b"],
    },
}


def with_a_far_area():
    """The logit rises by 0.25 with each unit of x, and the last area, which has no sample, lies at 14."""
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(0, 1, 199), 14)
    rows = pl.DataFrame({"area": made_up.codes(200), "period": 2020, "x": x, "total": 2000})
    survey = rows.with_columns(count=rng.binomial(2000, 1 / (1 + np.exp(3 - 0.25 * x)))).head(199).drop("x")
    return {
        "kind": "trend",
        "survey": survey,
        "area_totals": rows.select("area", count=100_000),
        "covariates": {"rows": rows.select("area", "x"), "use": "x"},
    }


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    studies = {f"{kind}_{form}": KINDS[kind] | {"covariates": FORMS[form]} for kind in KINDS for form in FORMS}
    return build_studies(tmp_path_factory.mktemp("covariates"), on_one_stream(studies | {"far": with_a_far_area()}))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["text", "untidy"])
def test_categories_give_the_figures_of_a_column_for_each_level(built, kind, form):
    found, expected = (built.cells(f"{kind}_{given}")["estimate"] for given in (form, "dummies"))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    terms = built.table("parameters", f"{kind}_{form}", method="hierarchical", parameter="coefficient")["term"]
    assert {term.split(" | ")[0] for term in terms} == {"setting: City", "setting: Coast"}


def test_the_interval_of_a_share_holds_the_line_far_out(built):
    far = built.cells("far").row(-1, named=True)
    assert far["share_lower"] < 1 / (1 + np.exp(3 - 0.25 * 14)) < far["share_upper"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (made_up.codes(AREAS), "30 labels"),
        (np.resize(["12%", "15%"], AREAS), "percentages"),
        (np.resize(["1.5", "2", "x"], AREAS), "where a number belongs"),
    ],
)
def test_names_and_faulty_numbers_are_no_categories(tmp_path, values, words):
    rows = PLACES.with_columns(
        setting=pl.Series([f"Ward {value}" if len(value) == 3 and value.isdigit() else value for value in values])
    )
    assert words in problems(
        staged(tmp_path, KINDS["mean"] | {"covariates": {"rows": rows, "use": "setting"}}), "error"
    )


def test_classes_with_a_digit_and_a_letter_are_categories(tmp_path):
    rows = PLACES.with_columns(pl.col("setting").replace({"Farm": "1a", "City": "1b", "Coast": "2a"}))
    records = staged(tmp_path, KINDS["mean"] | {"covariates": {"rows": rows, "use": "setting"}})
    assert set(records.filter(record="row", setting="covariates")["covariate"]) == {"setting: 1b", "setting: 2a"}


def respondents(kind, weights, header):
    rng = np.random.default_rng(0)
    answers = {
        "composition": {"category": rng.choice(["c0", "c1", "c2"], 900)},
        "trend": {"period": KINDS["trend"]["survey"]["period"][0], "count": rng.integers(0, 2, 900)},
        "mean": {"mean": rng.normal(100, 20, 900)},
    }
    return pl.DataFrame({"area": np.resize(made_up.codes(3), 900), **answers[kind], header: np.resize(weights, 900)})


def read(folder, kind, rows, **spec):
    records = staged(folder, KINDS[kind] | {"survey": {"rows": rows, "records": True, **spec}})
    return problems(records, "error"), records.filter(record="row", setting="survey")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("header", ["weight", "PERWT", "WGTP", "pspwght", "Final weight"])
def test_weights_that_the_study_does_not_name_are_refused_until_it_decides(tmp_path, kind, header):
    rows = respondents(kind, [10, 25, 40, 70], header)
    assert f'columns: {{weighted: "{header}"}}' in read(tmp_path, kind, rows)[0]
    for column in (header, None):
        errors, found = read(tmp_path, kind, rows, columns={"weighted": column})
        assert errors == ""
        if column:
            assert found["weighted_total" if kind == "trend" else "weighted"].sum() == rows[header].sum()


@pytest.mark.parametrize(("header", "values"), [("weight", [7]), ("birth weight", [3, 4]), ("weight", ["low", "high"])])
def test_a_column_that_cannot_matter_as_weights_is_left_alone(tmp_path, header, values):
    assert read(tmp_path, "mean", respondents("mean", values, header))[0] == ""


@pytest.mark.parametrize("kind", KINDS)
def test_negative_weights_count_unless_they_outweigh_their_cell(tmp_path, kind):
    rows = respondents(kind, [*[30.0] * 49, -4.5], "weighted")
    errors, found = read(tmp_path, kind, rows)
    assert (errors, found["weighted_total" if kind == "trend" else "weighted"].sum()) == ("", rows["weighted"].sum())
    outweighed = rows.with_columns(weighted=pl.when(pl.int_range(900) == 0).then(-50_000).otherwise("weighted"))
    assert 'add up to less than zero for area "001"' in read(tmp_path, kind, outweighed)[0]
