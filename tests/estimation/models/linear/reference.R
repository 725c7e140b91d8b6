# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(fixest)
data("Guns", "CASchools", package = "AER")

clustered <- function(effects, by) {
  unname(se(feols(as.formula(paste("log(violent) ~ density |", effects)), Guns, cluster = by)))
}

Guns$t <- as.numeric(as.character(Guns$year)) - 1977
with_slopes <- function(method, formula) {
  estimator <- if (method == "ols") feols else fepois
  fit <- estimator(as.formula(formula), Guns, cluster = ~state, fixef.tol = 1e-10)
  list(method = method, formula = formula, density = unname(c(coef(fit)["density"], se(fit)["density"])))
}

scores <- lm(cbind(read, math) ~ lunch, CASchools)

gls <- MASS::lm.gls(dist ~ speed, cars, W = 0.6^abs(outer(1:50, 1:50, "-")), inverse = TRUE)
gls_variance <- sum(gls$effects[-(1:2)]^2) / gls$df.residual  # its residuals are not whitened, but its effects are

reference <- list(
  varying_slopes = list(
    with_slopes("ols", "log(violent) ~ density | state[t]"),
    with_slopes("ols", "log(violent) ~ density | state[t] + year"),
    with_slopes("poisson", "prisoners ~ density | state[t] + year")
  ),
  several_outcomes = list(
    iid = unname(vcov(scores)),
    hc0 = unname(sandwich::vcovHC(scores, type = "HC0")),
    cluster = unname(sandwich::vcovCL(scores, CASchools$county, type = "HC0", cadjust = FALSE))
  ),
  lm_gls = list(estimate = unname(coef(gls)), std_error = sqrt(gls_variance * diag(chol2inv(qr.R(gls$qr))))),
  nested_effects = list(
    list(effects = "state", by = list("state"), std_error = clustered("state", ~state)),
    list(effects = "year", by = list("state"), std_error = clustered("year", ~state)),
    list(effects = "state + year", by = list("state"), std_error = clustered("state + year", ~state)),
    list(effects = "state + year", by = list("state", "year"), std_error = clustered("state + year", ~ state + year))
  )
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
