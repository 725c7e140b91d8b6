# Writes reference.json, which the tests beside it read. Run it in this directory, with the tests' Python on the PATH:
# Rscript reference.R
source("../glm/rdatasets.R")
library(survival)

housing <- rdataset("MASS/housing")
housing$Sat <- ordered(housing$Sat, c("Low", "Medium", "High"))
ordered_fits <- lapply(c(logit = "logit", probit = "probit"), function(link) {
  fit <- ordinal::clm(Sat ~ Infl + Cont, data = housing, weights = Freq, link = link, gradTol = 1e-11, relTol = 1e-12)
  list(estimate = unname(coef(fit)), std_error = errors(vcov(fit)), log_likelihood = fit$logLik)
})

housing$Sat <- relevel(factor(as.character(housing$Sat)), "Low")
fit <- nnet::multinom(Sat ~ Infl + Cont, housing, weights = Freq, Hess = TRUE, reltol = 1e-16, trace = FALSE)
multinomial <- list(estimate = c(t(coef(fit))), std_error = errors(vcov(fit)), log_likelihood = -fit$value)

fit <- clogit(union ~ married + lwage + strata(nr), rdataset("wooldridge/wagepan"), eps = 1e-11, toler.chol = 1e-13)
conditional <- list(estimate = unname(coef(fit)), std_error = errors(vcov(fit)), log_likelihood = fit$loglik[2])

travel <- rdataset("AER/TravelMode")
fit <- clogit(I(choice == "yes") ~ gcost + wait + strata(individual), travel, method = "breslow", cluster = individual,
              eps = 1e-11, toler.chol = 1e-13)
choices <- list(estimate = unname(coef(fit)), hc0 = errors(vcov(fit)))

write_reference(list(ordered = ordered_fits, multinomial = multinomial, conditional_logit = conditional, choices = choices))
