"""Numbers as the plots' subtitles show them."""


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits: 21,000 and not 2.1e+04."""
    return f"{float(f'{value:.{digits}g}'):z,.9g}"


def with_std_error(estimate: float, std_error: float) -> str:
    return f"{rounded(estimate)} (standard error {rounded(std_error, 2)})"


def p_value_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
