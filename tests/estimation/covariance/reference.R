# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(sandwich)
data("Grunfeld", "USMacroG", package = "AER")
se <- function(v, terms = rownames(v)) unname(sqrt(diag(v))[terms])

slopes <- c("value", "capital")
investment <- invest ~ value + capital + factor(year)
cr2 <- estimatr::lm_robust(investment, Grunfeld, clusters = firm, se_type = "CR2")

macro <- as.data.frame(USMacroG)[-1, ]
phillips <- lm(inflation ~ unemp + tbill, macro)
instrumented <- AER::ivreg(inflation ~ unemp + tbill | unemp + interest + log(m1), data = macro)
newey_west <- function(model) list(
  auto = se(NeweyWest(model, prewhite = FALSE)),
  auto_prewhite = se(NeweyWest(model)),
  six_prewhite = se(NeweyWest(model, lag = 6))
)

reference <- list(
  cr2 = list(std_error = unname(cr2$std.error[slopes]), df = unname(cr2$df[slopes])),
  cr3 = se(vcovJK(lm(investment, Grunfeld), ~firm, center = "estimate"), slopes),
  newey_west = list(
    ols = newey_west(phillips),
    mean = newey_west(lm(unemp ~ 1, macro)),
    iv = newey_west(instrumented),
    logit = newey_west(glm(I(inflation > 4) ~ unemp + tbill, binomial, macro, control = list(epsilon = 1e-14)))
  )
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
