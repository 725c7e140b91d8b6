# Writes reference.json, which the tests beside it read. Run it in this directory, with the tests' Python on the PATH:
# Rscript reference.R
source("../glm/rdatasets.R")

fit <- AER::tobit(affairs ~ age + rating, left = 0, right = 7, data = rdataset("AER/Affairs"), rel.tolerance = 1e-13)
to_sigma <- c(1, 1, 1, fit$scale) # the covariance is that of log(sigma)
tobit <- list(
  estimate = unname(c(coef(fit), fit$scale)), log_likelihood = fit$loglik[2],
  std_error = list(iid = errors(vcov(fit)) * to_sigma, hc0 = errors(sandwich::sandwich(fit)) * to_sigma)
)

write_reference(list(tobit = tobit))
