# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(plm)
data("Grunfeld", package = "plm")
data("NMES1988", package = "AER")

statistic <- function(test) unname(c(test$statistic, test$p.value))
within <- function(effect) plm(inv ~ value + capital, Grunfeld, effect = effect)
p_values <- coef(summary(lm(mpg ~ wt + hp + qsec + drat, mtcars)))[-1, 4]
reference <- list(
  wooldridge = list(
    entity = statistic(pwartest(within("individual"))),
    twoways = statistic(pwartest(within("twoways"))),
    first_difference = statistic(pwfdtest(plm(inv ~ value + capital, Grunfeld, model = "fd")))
  ),
  overdispersion = statistic(AER::dispersiontest(glm(hospital ~ age + chronic, poisson, NMES1988, epsilon = 1e-14))),
  adjusted = sapply(c(holm = "holm", bonferroni = "bonferroni", bh = "BH"), function(m) unname(p.adjust(p_values, m)), simplify = FALSE)
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
