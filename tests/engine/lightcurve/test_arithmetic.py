import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightcurve.engine.common.errors import InputError
from nightcurve.engine.lightcurve.column_arithmetic import evaluate
from nightcurve.engine.lightcurve.table_view import RowView, cell, column_decimals, find_cell

TABLE = {
    "Label": np.array(["b_01", "a_02", "c_03"]),
    "Source-Sky_T1": np.array([10.0, 20.0, np.nan]),
    "Source": np.array([1.0, 1.0, 1.0]),
    "Sky/Pixel_C2": np.array([4.0, 2.0, 0.0]),
    "X(FITS)_T1": np.array([1.0, 2.0, 3.0]),
    "2 words": np.array([5.0, 6.0, 7.0]),
}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("Source-Sky_T1/Sky/Pixel_C2-1", [1.5, 9, np.nan]),
        ("x(fits)_t1 - mean(X(FITS)_T1)", [-1, 0, 1]),
        ("-2^2 + 2**-1 + 2^3^2", [508.5] * 3),
        ("10 - 3 - 2 * (1 + 1) % 3", [6] * 3),
        ("[2 words] + '2 words' * row", [10, 18, 28]),
        ("1 / Sky/Pixel_T2", [0.25, 0.5, np.nan]),
        ("row > 1 and not isnan(Source-Sky_T1) or row = 1", [1, 1, 0]),
        ("Source-Sky_T1 / median(Source-Sky_T1)", [2 / 3, 4 / 3, np.nan]),
    ],
)
def test_formulae(formula, expected):
    np.testing.assert_allclose(evaluate(TABLE, formula), expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("", "a column or a number at its end"),
        ("(1 + 2", "closing bracket"),
        ("1 2", "an operator"),
        ("Label + 1", "holds text"),
        ("2 / Sky/Pixel_C22", "no column 'Sky/Pixel_C22'"),
        ("Sourc", "Did you mean Source"),
        ("__import__('os')", "no function"),
        ("(" * 500, "nested too deeply"),
    ],
)
def test_a_bad_formula_says_what_is_wrong(formula, message):
    with pytest.raises(InputError, match=message):
        evaluate(TABLE, formula)


@given(st.lists(st.sampled_from([*"()+-*/^<=.[]' 19e", "Source", "not ", "max", "row", "é"])))
def test_any_text_gives_a_column_or_a_message(parts):
    try:
        values = evaluate(TABLE, "".join(parts))
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert values.shape == (3,) and not np.isinf(values).any()


def test_rows_are_filtered_and_sorted_with_unknowns_last():
    assert RowView(sort_by="Source-Sky_T1", descending=True).rows(TABLE).tolist() == [1, 0, 2]
    assert RowView(sort_by="Label", descending=True).rows(TABLE).tolist() == [2, 0, 1]
    assert RowView("X(FITS)_T1 >= 2", "Sky/Pixel_C2").rows(TABLE).tolist() == [2, 1]
    assert RowView("A_0").rows(TABLE).tolist() == RowView("02").rows(TABLE).tolist() == [1]


def test_search_finds_headings_then_labels_then_numbers():
    rows = np.arange(3)
    assert find_cell(TABLE, rows, "pixel", (1, 0)) == (1, 3)
    assert find_cell(TABLE, rows, "c_03", (0, 4)) == (2, 0)
    assert find_cell(TABLE, rows, "7", (0, 5)) == (2, 5)
    assert find_cell(TABLE, rows, "nowhere", (0, 0)) is None


def test_cells_keep_the_figures_that_matter():
    dates, fluxes = np.array([2458107.56985812, 2458107.8]), np.array([0.012345678, 0.0124])
    assert cell(dates[0], column_decimals(dates)) == "2458107.569858"
    assert cell(fluxes[0], column_decimals(fluxes)) == "0.01234568"
    assert cell(60.0, column_decimals(np.array([60.0, np.nan]))) == "60"
