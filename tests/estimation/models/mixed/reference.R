# Writes reference.json with lme4's answers: Rscript reference.R
suppressMessages({library(lme4); library(jsonlite)})
cases <- list(
  two_slopes = list(ChickWeight, weight ~ Time * factor(Diet) + (Time + I(Time^2) | Chick), TRUE),
  slope_by_ml = list(ChickWeight, log(weight) ~ Time + (Time | Chick), FALSE),
  crossed = list(ChickWeight, weight ~ 1 + (1 | Time) + (1 | Chick) + (1 | Diet), TRUE),
  nested = list(cake, angle ~ temp + recipe + (1 | replicate) + (1 | recipe:replicate), FALSE),
  singular = list(cake, angle ~ temp + (I(temp / 100 - 2) | recipe), TRUE)
)
answers <- lapply(cases, function(case) {
  control <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5))
  fit <- suppressMessages(lmer(case[[2]], case[[1]], REML = case[[3]], control = control))
  components <- as.data.frame(VarCorr(fit))
  variances <- is.na(components$var2) & components$grp != "Residual"
  list(estimate = I(unname(fixef(fit))), std_error = I(unname(sqrt(diag(as.matrix(vcov(fit)))))),
    statistics = list(log_likelihood = c(logLik(fit)), aic = AIC(fit), bic = BIC(fit), sigma = sigma(fit)),
    std_dev = I(sort(components$sdcor[variances])), correlation = I(components$sdcor[!is.na(components$var2)]),
    fitted = unname(head(fitted(fit), 15)), is_singular = isSingular(fit))
})
write_json(answers, "reference.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
