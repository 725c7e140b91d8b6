"""`python -m app` is the `estimand` command of a checkout that is not installed."""

from app.cli import main

main()
