# Writes shrink_reference.json. Run it in this folder: Rscript shrink_reference.R
chicks <- as.data.frame(ChickWeight)
chicks$Chick <- as.integer(as.character(chicks$Chick))
chicks <- chicks[chicks$Chick != 18, ]
slopes <- t(sapply(split(chicks, chicks$Chick), function(d) coef(summary(lm(weight ~ Time, d)))["Time", 1:2]))
fit <- metafor::rma(slopes[, 1], sei = slopes[, 2], method = "REML", control = list(threshold = 1e-12))
best <- metafor::blup(fit)
jsonlite::write_json(
  list(summary = c(fit$beta, fit$se, sqrt(fit$tau2)), estimate = best$pred, std_error = best$se, conf_low = best$pi.lb),
  "shrink_reference.json", digits = 12
)
