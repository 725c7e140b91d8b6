"""HTTP: routes, keys, problem replies, the web page, and the `estimand` command."""
