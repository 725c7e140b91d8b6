# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(survival)

cox <- function(formula, data, ties) {
  fit <- coxph(formula, data, ties = ties, control = coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 50), model = TRUE)
  scores <- residuals(fit, "dfbeta")
  baseline <- basehaz(fit, centered = FALSE)
  strata <- if (is.null(baseline$strata)) rep(1, nrow(baseline)) else baseline$strata
  rises <- ave(baseline$hazard, strata, FUN = function(hazard) diff(c(0, hazard))) > 0
  list(
    estimate = unname(coef(fit)), std_error = unname(sqrt(diag(vcov(fit)))), hc0 = sqrt(colSums(scores^2)),
    log_likelihood = fit$loglik, bic = BIC(fit), baseline = baseline$hazard[rises],
    proportional_hazards = unname(cox.zph(fit, transform = "km", terms = FALSE)$table[, "chisq"])
  )
}

veteran$month <- floor(veteran$time / 30) + 1
heart$transplant <- as.numeric(heart$transplant) - 1
models <- function(ties) list(
  plain = cox(Surv(time, status) ~ karno + age + trt, veteran, ties),
  strata = cox(Surv(month, status) ~ karno + age + strata(trt, prior), veteran, ties),
  start = cox(Surv(start, stop, event) ~ age + transplant + strata(surgery), heart, ties)
)

curves <- survfit(Surv(time, status) ~ as.character(celltype), veteran, conf.int = 0.9)
at_events <- summary(curves)
medians <- quantile(curves, 0.5)
kaplan_meier <- list(
  at_risk = at_events$n.risk, survival = at_events$surv, std_error = at_events$std.err,
  conf_low = at_events$lower, conf_high = at_events$upper,
  medians = unname(cbind(medians$quantile, medians$lower, medians$upper)),
  log_rank = survdiff(Surv(time, status) ~ celltype, veteran)$chisq
)
reference <- list(efron = models("efron"), breslow = models("breslow"), kaplan_meier = kaplan_meier)
jsonlite::write_json(reference, "reference.json", digits = 12, auto_unbox = TRUE, na = "null")
