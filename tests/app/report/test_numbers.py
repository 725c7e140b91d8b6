import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.report import numbers


@pytest.mark.parametrize(
    ("estimate", "std_error", "expected"),
    [
        (0.52032, 0.12386, ("0.520", "0.124")),
        (0.089756, 0.008103, ("0.0898", "0.0081")),
        (-0.00053624, 0.00013664, ("-0.000536", "0.000137")),
        (-0.00001, 0.5, ("0.000", "0.500")),
        (1794.3424, 632.853, ("1,794.34", "632.85")),
        (12_345_678.9, 4_321.1, ("12,345,679", "4,321")),
        (12_345_678.9, 0.25, ("12,345,678.90", "0.25")),
        (1.23456e-9, 4.5e-11, ("1.235e-09", "4.500e-11")),
        (-3.2e15, 1.5e14, ("-3.200e+15", "1.500e+14")),
        (2.5, 1e-16, ("2.500", "1.000e-16")),
        (0.0, 0.0, ("0", "0")),
    ],
)
def test_an_estimate_and_its_error_end_at_one_place(estimate, std_error, expected):
    assert tuple(numbers.beside_error(value, estimate, std_error) for value in (estimate, std_error)) == expected


@settings(derandomize=True, max_examples=300)
@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_keeps_two_digits_of_the_error_and_three_of_the_larger(estimate, std_error):
    shown = [
        float(numbers.beside_error(value, estimate, std_error).replace(",", "")) for value in (estimate, std_error)
    ]
    assert abs(shown[0] - estimate) <= 0.0051 * max(abs(estimate), std_error)
    assert abs(shown[1] - std_error) <= 0.051 * std_error


def test_other_values():
    values = [1995, 1995.0, 1990.25, 1_234_567, 0.0012345, 2**63 - 1, -0.0]
    expected = ["1995", "1995", "1,990.25", "1,234,567", "0.00123", "9,223,372,036,854,775,807", "0"]
    assert [numbers.cell(value).digits for value in values] == expected
    assert [numbers.cell(value) for value in (None, True, {"a": 1})] == ["–", "yes", '{"a":1}']
    assert [numbers.stars(p) for p in (None, 0.1, 0.099, 0.05, 0.049, 0.01, 0.009)] == [
        "",
        "",
        "*",
        "*",
        "**",
        "**",
        "***",
    ]
