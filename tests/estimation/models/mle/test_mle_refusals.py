import pytest

LOGIT = "log(logistic((2 * event - 1) * ({})))"
SIGMA = {"start": 1, "lower": 0}
NORMAL = "log(dnorm((y - a) / s)) - log(s)"


@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
@pytest.mark.parametrize(
    ("log_likelihood", "parameters", "code", "named", "spared"),
    [
        (LOGIT.format("a + b*x + c*x"), {"a": 0, "b": 0, "c": 0}, "not_identified", "bc", "a"),
        (LOGIT.format("a + b*c*x"), {"a": 0, "b": 1, "c": 1}, "not_identified", "bc", "a"),
        (LOGIT.format("a + b*(x - x)"), {"a": 0, "b": 0}, "not_identified", "b", "a"),
        ("log(pnorm((2*event - 1) * (a + b*x) / s))", {"a": 0, "b": 0, "s": SIGMA}, "not_identified", "abs", ""),
        ("log(pnorm((2*event - 1) * (a + b*x) / s))", {"a": 0.1, "b": 0, "s": 1}, "not_identified", "abs", ""),
        ("-(y - a/b - c*x)^2", {"a": 1, "b": 2, "c": 0}, "not_identified", "ab", "c"),
        (LOGIT.format("b * abs(x) * (2*event - 1)"), {"b": 0}, "not_converged", "b", ""),
        (LOGIT.format("a + b * x * (x > 0) * event"), {"a": 0, "b": 0}, "not_converged", "b", "a"),
        ("-(y - a)^2 + b * abs(x)", {"a": 0, "b": 0}, "not_converged", "b", "a"),
        ("-(y - a)^2 + log(b * abs(x))", {"a": 0, "b": 1}, "not_converged", "b", "a"),
        ("(x - a)^2", {"a": 0}, "not_converged", "a", ""),
        ("log(dnorm((x - b*x) / s)) - log(s)", {"b": 0, "s": SIGMA}, "not_converged", "s", ""),
    ],
)
def test_no_maximum_is_an_error_that_names_the_parameters(
    session, people, unit, log_likelihood, parameters, code, named, spared
):
    table = people().assign(x=lambda table: table.x * unit)
    refusal = session.refusal("mle", table, log_likelihood=log_likelihood, parameters=parameters)
    assert refusal.code == code, refusal.detail
    assert all(f'"{name}"' in refusal.detail for name in named), refusal.detail
    assert not any(f'"{name}"' in refusal.detail for name in spared), refusal.detail


@pytest.mark.parametrize(
    ("fields", "code", "says"),
    [
        ({"max_iterations": 1}, "not_converged", '"s" were still moving'),
        ({"parameters": {"a": 0, "s": 0}}, "invalid_values", "row 1 "),
        ({"parameters": {"a": 0, "s": 1, "idle": 0}}, "invalid_request", '"idle"'),
        ({"parameters": {"a": 0, "s": 1, "x": 0}}, "invalid_request", "a column"),
        ({"parameters": {"a": 0, "s": {"start": -1, "lower": 0}}}, "invalid_request", "outside the bounds"),
        ({"definitions": {"pi": "3"}}, "invalid_request", "a constant"),
        ({"definitions": {"a": "3"}}, "invalid_request", "a parameter"),
        ({"definitions": {"u": "v", "v": "a"}}, "unknown_column", "earlier definition"),
        ({"log_likelihood": "-lag(y - a)^2 / s"}, "invalid_formula", "lag(x) - mu"),
        ({"log_likelihood": "-(wieght - a)^2 / s"}, "unknown_column", 'Did you mean "weight"'),
        ({"log_likelihood": "-('tall' - a)^2 / s"}, "wrong_type", "tall"),
        ({"null": "q = 0"}, "unknown_term", '"q"'),
        ({"null": "a = q"}, "unknown_column", '"q"'),
        ({"null": "a = x"}, "invalid_request", 'column "x"'),
        ({"null": ["a = s", "s = 1"]}, "invalid_request", "restricted parameter"),
        ({"null": ["a = 0", "a = 1"]}, "invalid_request", "a second time"),
        ({"null": "a + s = 1"}, "invalid_request", "one parameter alone"),
        ({"null": "s = -1"}, "invalid_request", "between 0 and inf"),
        ({"vcov": "expected"}, "invalid_request", "vcov"),
        ({"vcov": "hc3"}, "invalid_request", "vcov"),
    ],
)
def test_refusals_name_the_cause(session, people, fields, code, says):
    refusal = session.refusal(
        "mle", people(), **{"log_likelihood": NORMAL, "parameters": {"a": 0, "s": SIGMA}} | fields
    )
    assert (refusal.code, says in refusal.detail) == (code, True), refusal.detail


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("separated", ["x + z > 0", "d or event", "not d or event"])
@pytest.mark.parametrize("text", ["log(pnorm((2 * e - 1) * xb))", "e * log(pnorm(xb)) + (1 - e) * log(1 - pnorm(xb))"])
def test_separated_data_have_no_maximum_however_the_probit_is_written(session, people, text, separated, seed):
    """The second form has no value beyond an index of about 8, where the slope has all but vanished."""
    model = {"definitions": {"xb": "a + b * x + c * z + g * d"}, "parameters": dict.fromkeys("abcg", 0)}
    columns = {"d": "town < 12", "e": separated}
    refusal = session.refusal("mle", people(seed, 60), log_likelihood=text, columns=columns, **model, max_iterations=80)
    assert refusal.code == "not_converged"


NEGBIN = "lgamma(event + 1/v) - lgamma(1/v) + event * log(v * exp(a)) - (event + 1/v) * log(1 + v * exp(a))"


@pytest.mark.parametrize(
    ("log_likelihood", "parameters", "says"),
    [
        (NEGBIN, {"a": 0, "v": SIGMA}, '"v" runs to its bound of 0, where the log-likelihood is not finite'),
        (NEGBIN, {"a": 0, "v": 1}, '"v" runs to 0, where'),
        ("log(dnorm((x - b*x) / s)) - log(s)", {"b": 0, "s": SIGMA}, '"s" runs to its bound of 0'),
        ("-log(weight - a) / 2 - weight + a", {"a": 0}, 'rises until "a" reaches 0.2'),
        ("-abs(y - a - b*x) / s - log(s)", {"a": 0, "b": 0, "s": SIGMA}, 'jumps in "a" and "b", because of abs()'),
        ("-abs(y - a)", {"a": 0}, 'jumps in "a", because of abs()'),
        ("-(y - a - b * (x > k))^2", {"a": 0, "b": 1, "k": 0}, 'jumps in "k", because of a condition'),
        ("-max(abs(y - b*x - c*x) - 1, 0)^2", {"b": 0, "c": 0}, 'do not determine "b" and "c"'),
    ],
)
def test_a_bound_without_a_value_and_a_kink_are_named_as_the_cause(session, people, log_likelihood, parameters, says):
    refusal = session.refusal("mle", people(), log_likelihood=log_likelihood, parameters=parameters, max_iterations=100)
    assert says in refusal.detail
