# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
library(fixest)
data("Guns", package = "AER")

clustered <- function(effects, by) {
  unname(se(feols(as.formula(paste("log(violent) ~ density |", effects)), Guns, cluster = by)))
}

reference <- list(
  nested_effects = list(
    list(effects = "state", by = list("state"), std_error = clustered("state", ~state)),
    list(effects = "year", by = list("state"), std_error = clustered("year", ~state)),
    list(effects = "state + year", by = list("state"), std_error = clustered("state + year", ~state)),
    list(effects = "state + year", by = list("state", "year"), std_error = clustered("state + year", ~ state + year))
  )
)
jsonlite::write_json(reference, "reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
