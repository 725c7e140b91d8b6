# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(plm)
data("EmplUK", package = "plm")

employment <- log(emp) ~ log(wage) + log(capital)
random <- plm(employment, EmplUK, model = "random")
two_way <- plm(employment, EmplUK, model = "random", effect = "twoways")
statistic <- function(test) as.numeric(test$statistic)
gmm_estimates <- function(model) {
  s <- summary(model)
  list(estimate = unname(coef(s)[, 1]), std_error = unname(coef(s)[, 2]))
}

difference <- pgmm(
  log(emp) ~ lag(log(emp), 1:2) + lag(log(wage), 0:1) + log(capital) + lag(log(output), 0:1) | lag(log(emp), 2:99),
  EmplUK, effect = "twoways", model = "twosteps"
)
system <- pgmm(
  log(emp) ~ lag(log(emp), 1) + lag(log(wage), 0:1) | lag(log(emp), 2:99) + lag(log(wage), 2:99),
  EmplUK, transformation = "ld"
)

reference <- list(
  random = list(
    estimate = unname(coef(random)),
    std_error = unname(sqrt(diag(vcov(random)))),
    hausman = statistic(phtest(plm(employment, EmplUK), random))
  ),
  two_way_random = list(
    estimate = unname(coef(two_way)),
    variances = unname(ercomp(two_way)$sigma2),
    breusch_pagan = statistic(plmtest(employment, EmplUK, effect = "twoways", type = "bp"))
  ),
  difference_gmm = c(
    gmm_estimates(difference),
    list(tests = unname(sapply(summary(difference)[c("sargan", "m1", "m2", "wald.coef")], statistic)))
  ),
  system_gmm = gmm_estimates(system)
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
