# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
components <- prcomp(USArrests, scale. = TRUE)
two_proportions <- function(...) power.prop.test(p1 = 0.2, strict = TRUE, tol = 1e-12, ...)
reference <- list(
  bandwidth = bw.nrd0(faithful$eruptions),
  deviations = components$sdev,
  loadings = unname(abs(components$rotation[, 1])),
  power = two_proportions(p2 = 0.17, n = 400)$power,
  n = ceiling(two_proportions(p2 = 0.23, power = 0.9)$n),
  effect = two_proportions(n = 400, power = 0.8, alternative = "one.sided")$p2 - 0.2
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
