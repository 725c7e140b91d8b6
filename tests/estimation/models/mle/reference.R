# Writes reference.json, which the tests beside it read. Run it in this directory, with the tests' Python on the PATH:
# Rscript reference.R
source("../glm/rdatasets.R")
library(survival)

fit <- survreg(Surv(hours, hours > 0, type = "left") ~ educ + kidslt6, rdataset("wooldridge/mroz"), dist = "gaussian",
               control = survreg.control(rel.tolerance = 1e-13))
write_reference(list(
  estimate = unname(c(coef(fit), log(fit$scale))), std_error = errors(vcov(fit)), log_likelihood = fit$loglik[2]
))
