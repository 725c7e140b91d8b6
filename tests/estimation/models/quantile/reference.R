# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(quantreg)
data("CASchools", package = "AER")

at <- function(tau) {
  fit <- rq(read ~ log(income) + english, tau, CASchools)
  table <- coef(summary(fit, se = "ker"))
  list(tau = tau, estimate = unname(table[, 1]), std_error = unname(table[, 2]), p_value = unname(table[, 4]),
       objective = fit$rho)
}
both <- anova(rq(read ~ log(income) + english, c(0.2, 0.9), CASchools), se = "ker")

reference <- list(fits = lapply(c(0.005, 0.2, 0.5, 0.9), at), equal_slopes = both$table$Tn[1])
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
