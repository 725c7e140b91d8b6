# Writes reference.json: R's bases for mtcars, on the training values and beyond their range.
# Run it in this folder: Rscript reference.R
library(splines)

new <- list(hp = c(10, 52, 140.5, 335, 500), carb = c(0, 1, 2.5, 8, 10))
calls <- c(
  "poly(hp,1)", "poly(hp,4)", "ns(hp,1)", "ns(hp,2)", "ns(hp,5)", "bs(hp,3)", "bs(hp,6)",
  "ns(pmax(carb,2),3)", "bs(pmin(hp,150),6)"
)
bases <- lapply(setNames(calls, sub("pm", "m", calls)), function(call) {
  basis <- suppressWarnings(eval(str2lang(call), mtcars))
  values <- eval(str2lang(call)[[2]], new)
  list(training = unname(basis[1:6, , drop = FALSE]), new = unname(suppressWarnings(predict(basis, values))[, , drop = FALSE]))
})
jsonlite::write_json(
  list(new = new, bases = bases, fit = unname(coef(lm(mpg ~ ns(hp, 3) + poly(wt, 2), subset(mtcars, gear > 3))))),
  "reference.json", digits = 12
)
