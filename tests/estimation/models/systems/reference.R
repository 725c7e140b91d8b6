# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(systemfit)
data("Kmenta")

system <- list(demand = consump ~ price + income, supply = consump ~ price + farmPrice + trend)
fit <- function(method, maxiter, equations = system, ...) {
  found <- systemfit(equations, method, data = Kmenta, methodResidCov = "noDfCor", maxiter = maxiter, tol = 1e-12, ...)
  r2 <- sapply(summary(found)$eq, function(equation) equation$r.squared)
  list(estimate = unname(coef(found)), covariance = unname(vcov(found)), r2 = r2)
}
exogenous <- ~ income + farmPrice + trend

reference <- list(
  sur = fit("SUR", 1),
  iterated_sur = fit("SUR", 1000, list(quantity = consump ~ income + trend, price = price ~ farmPrice)),
  three_stage = fit("3SLS", 1, inst = exogenous),
  iterated_three_stage = fit("3SLS", 1000, inst = exogenous)
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
