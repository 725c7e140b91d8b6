# Writes the R files that test_more_formats.py reads. Run it in this folder: Rscript make.R
towns <- data.frame(
  day = as.Date(c("2020-01-31", "2020-02-29", NA)),
  town = c("K\u00f6ln", "NA", NA),
  code = c("007", "7", "08"),
  count = c(1L, NA, 3L),
  rate = c(0.1234567890123457, -1.234567890123e-7, NA)
)
saveRDS(towns, "gzip.rds")
saveRDS(towns, "bzip2.rds", compress = "bzip2", version = 2)

kinds <- data.frame(
  row.names = c("Fiat", "Volvo"), id = 1:2, size = factor(c("10", NA)), sold = c(TRUE, NA),
  at = as.POSIXct(c("2020-06-01 14:30:00", NA), tz = "Europe/Berlin"), wait = as.difftime(c(1.5, NA), units = "mins")
)
kinds$sex <- structure(c(1, 2), label = "Sex", labels = c(male = 1, female = 2))
kinds$tags <- list(c("a", "b"), NULL)
model <- lm(count ~ 1, towns)
save(model, towns, kinds, file = "workspace.RData", compress = "xz")
saveRDS(matrix(1:4, 2), "matrix.rds")
