# Writes reference.json, which the tests beside it read. Run it in this directory, with the tests' Python on the PATH:
# Rscript reference.R
source("../glm/rdatasets.R")
library(fixest)
library(sandwich)

exact <- glm.control(epsilon = 3e-13, maxit = 200)
links <- c(logit = "logit", probit = "probit", cloglog = "cloglog")
births <- rdataset("MASS/birthwt")
births_fit <- function(link) glm(low ~ lwt + smoke, binomial(link), births, weights = ftv + 1, offset = age / 50, control = exact)
binary <- lapply(links, function(link) {
  fit <- births_fit(link)
  list(estimate = unname(coef(fit)), std_error = errors(vcov(fit)), deviance = deviance(fit), null_deviance = fit$null.deviance)
})
dependent_rows <- list(
  newey_west = errors(NeweyWest(births_fit("logit"), lag = 3, prewhite = FALSE, adjust = TRUE)),
  cluster = errors(vcovCL(births_fit("logit"), births$age, type = "HC1"))
)

fit <- glm(Claims ~ District + I(Age == ">35"), poisson, rdataset("MASS/Insurance"), offset = log(Holders),
           weights = District, control = exact)
counts <- list(
  estimate = unname(coef(fit)), std_error = errors(vcov(fit)), hc1 = errors(vcovHC(fit, "HC1")),
  log_likelihood = c(logLik(fit)), deviance = deviance(fit), null_deviance = fit$null.deviance,
  dispersion = sum(residuals(fit, "pearson")^2) / fit$df.residual
)

wagepan <- rdataset("wooldridge/wagepan")
binary_effects <- lapply(links, function(link) {
  fit <- feglm(union ~ married + lwage | nr + year, wagepan, binomial(link), vcov = "iid", ssc = ssc(K.adj = FALSE),
               glm.tol = 3e-13, fixef.tol = 1e-11, glm.iter = 200, notes = FALSE)
  list(estimate = unname(coef(fit)), std_error = c(unname(se(fit))), aic = AIC(fit), bic = BIC(fit))
})

fit <- fepois(murder ~ log(income) + law | state + year, rdataset("AER/Guns"), weights = ~population,
              glm.tol = 3e-13, fixef.tol = 1e-11)
rates <- list(
  estimate = unname(coef(fit)), log_likelihood = c(logLik(fit)), deviance = deviance(fit),
  std_error = lapply(list(state = ~state, state_year = ~ state + year, hc1 = "hetero"), function(v) c(unname(se(fit, vcov = v))))
)

quine <- rdataset("MASS/quine")
fit <- MASS::glm.nb(Days ~ Eth + Age + offset(I(Sex == "M") / 4), quine, weights = 1 + (Lrn == "SL"), control = exact)
negbin <- list(estimate = unname(c(coef(fit), 1 / fit$theta)), log_likelihood = fit$twologlik / 2)

wages <- rdataset("AER/CPS1985")
fit <- glm(wage ~ education + gender, Gamma("log"), wages, weights = age / 30, offset = experience / 100, control = exact)
amounts <- list(
  estimate = unname(coef(fit)), deviance = deviance(fit), dispersion = summary(fit)$dispersion,
  std_error = list(iid = errors(vcov(fit)), hc1 = errors(vcovHC(fit, "HC1")), cluster = errors(vcovCL(fit, wages$age, type = "HC1")))
)

fit <- glm(I(prate / 100) ~ mrate + sole, quasibinomial, rdataset("wooldridge/k401k"), control = exact)
fractions <- list(estimate = unname(coef(fit)), std_error = errors(vcovHC(fit, "HC1")), deviance = deviance(fit))

# sandwich builds its bread from the expected information, which differs from the observed one for a probit.
clustered_probit <- function(data, formula, by) {
  rows <- rdataset(data)
  fit <- glm(as.formula(formula), binomial("probit"), rows, control = exact)
  list(data = data, formula = formula, by = by, std_error = errors(vcovCL(fit, rows[[by]], type = "HC1")))
}
probits <- list(
  clustered_probit("wooldridge/wagepan", "union ~ married + lwage + educ", "nr"),
  clustered_probit("MASS/bacteria", "I(y == 'y') ~ week + trt", "ID"),
  clustered_probit("MASS/birthwt", "low ~ lwt + smoke + ht", "age"),
  clustered_probit("wooldridge/mroz", "inlf ~ nwifeinc + educ + exper + kidslt6", "age"),
  clustered_probit("AER/CPS1985", "I(union == 'yes') ~ wage + education + gender", "age"),
  clustered_probit("wooldridge/k401k", "I(prate == 100) ~ mrate + ltotemp", "age")
)

write_reference(list(
  binary = binary, dependent_rows = dependent_rows, poisson = counts, binary_effects = binary_effects,
  poisson_effects = rates, negbin = negbin, gamma = amounts, fractional = fractions, clustered_probit = probits
))
