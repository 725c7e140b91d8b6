# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(fixest)
data("CigarettesSW", package = "AER")
d <- transform(CigarettesSW, p = log(price / cpi), y = log(packs), m = log(income / population / cpi),
               z1 = tax / cpi, z2 = (taxs - tax) / cpi)

ivreg <- summary(AER::ivreg(y ~ m + p | m + z1 + z2, data = d), diagnostics = TRUE)
robust <- function(type, ...) {
  fit <- estimatr::iv_robust(y ~ m + p | m + z1 + z2, d, se_type = type, ...)
  list(std_error = unname(fit$std.error), df = unname(fit$df))
}
absorbed <- feols(y ~ m | state + year | p ~ z1 + z2, d, weights = ~population, cluster = ~state)

reference <- list(
  ivreg = list(
    estimate = unname(coef(ivreg)[, 1]),
    std_error = unname(coef(ivreg)[, 2]),
    diagnostics = unname(ivreg$diagnostics[, "statistic"])
  ),
  estimatr = list(hc2 = robust("HC2"), hc3 = robust("HC3"), cr2 = robust("CR2", clusters = state)),
  fixest = list(
    estimate = unname(coef(absorbed)[c("m", "fit_p")]),
    std_error = unname(se(absorbed)[c("m", "fit_p")]),
    first_stage = fitstat(absorbed, "ivwald")[[1]]$stat
  )
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
