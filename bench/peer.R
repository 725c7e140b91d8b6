# Rscript peer.R FILE NAMES PACKAGE CALL RUNS prints the call's median seconds and its value.
# FILE holds the table's columns one after another, as doubles.
arguments <- setNames(as.list(commandArgs(trailingOnly = TRUE)), c("file", "names", "package", "call", "runs"))
suppressPackageStartupMessages(library(arguments$package, character.only = TRUE))
options(fixest_notes = FALSE)
if (arguments$package == "fixest") setFixest_nthreads(parallel::detectCores())

header <- strsplit(arguments$names, ",")[[1]]
cells <- readBin(arguments$file, numeric(), n = file.size(arguments$file) / 8)
d <- data.frame(matrix(cells, ncol = length(header), dimnames = list(NULL, header)))
whole <- vapply(d, function(column) all(column %% 1 == 0), TRUE)
d[whole] <- lapply(d[whole], as.integer)

work <- parse(text = arguments$call)
seconds <- numeric()
for (run in 0:as.integer(arguments$runs)) seconds[run + 1] <- system.time(value <- eval(work))[["elapsed"]]
cat(sprintf("%.17g", c(median(seconds[-1]), as.numeric(value))), "\n")
