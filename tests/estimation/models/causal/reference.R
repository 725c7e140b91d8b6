# R's answers to the cases of reference.py, which runs this with the folder that holds the cases and their data.
suppressMessages({library(did); library(fixest); library(Matching); library(bacondecomp); library(jsonlite)})
folder <- commandArgs(trailingOnly = TRUE)
cases <- read_json(file.path(folder, "cases.json"))
load_data <- function(name) transform(read.csv(file.path(folder, paste0(name, ".csv"))), w = 1 * as.logical(w))
or <- function(value, default) if (is.null(value)) default else value
rows <- function(terms, estimates, errors) setNames(Map(c, unname(estimates), unname(errors)), terms)

callaway_santanna <- function(d, f) {
  cells <- att_gt("y", "t", "id", "g", data = d, xformla = as.formula(or(f$covariates, "~1")), weightsname = f$weights,
    est_method = switch(or(f$adjustment, "dr"), regression = "reg", ipw = "ipw", "dr"), clustervars = f$vcov$by[[1]],
    control_group = gsub("_", "", or(f$control, "never_treated")), anticipation = or(f$anticipation, 0),
    allow_unbalanced_panel = !is.null(f$unbalanced), base_period = "universal", bstrap = FALSE, cband = FALSE)
  simple <- aggte(cells, "simple", na.rm = TRUE)
  events <- aggte(cells, "dynamic", na.rm = TRUE)
  kept <- events$egt != -1 - or(f$anticipation, 0)
  rows(c("att", sprintf("event[%d]", events$egt[kept])), c(simple$overall.att, events$att.egt[kept]),
    c(simple$overall.se, events$se.egt[kept]))
}

sun_abraham <- function(d, f) {
  d$g[d$g == 0 | d$g > 7] <- 1000
  vcov <- if (is.list(f$vcov)) as.formula(paste("~", f$vcov$by[[1]])) else or(f$vcov, ~id)
  formula <- as.formula(paste("y ~ sunab(g, t)", sub("~", "+", or(f$covariates, "")), "| id + t"))
  d$weight <- if (is.null(f$weights)) 1 else d[[f$weights]]
  fit <- feols(formula, d, weights = ~weight, vcov = vcov)
  found <- rbind(aggregate(fit, "att"), coeftable(fit))
  rows(sub("ATT", "att", sub("t::(.*)", "event[\\1]", rownames(found))), found[, 1], found[, 2])
}

matching <- function(d, f) {
  target <- or(f$target, "ate")
  fit <- Match(d$y, d$w, as.matrix(d[all.vars(as.formula(f$covariates))]), M = or(f$neighbors, 1),
    estimand = toupper(target), BiasAdjust = or(f$bias_correction, FALSE), Weight = if (is.null(f$distance)) 2 else 1,
    Var.calc = 2, distance.tolerance = 1e-10)
  rows(target, fit$est[1], fit$se)
}

effect_on_treated <- function(d, f) {
  estimator <- if (f$estimator == "ipw") DRDID::std_ipw_did_panel else DRDID::drdid_panel
  fit <- estimator(d$y, 0 * d$y, d$w, model.matrix(as.formula(f$covariates), d))
  rows("att", fit$ATT, fit$se)
}

answer <- function(case) {
  estimator <- switch(case$fields$estimator, ipw = , aipw = effect_on_treated, get(case$fields$estimator))
  suppressWarnings(suppressMessages(estimator(load_data(case$data), case$fields)))
}
invisible(capture.output(pairs <- bacon(y ~ w, load_data("balanced"), "id", "t")))
pairs <- pairs[order(pairs$treated, pairs$untreated), c("treated", "estimate", "weight")]
write_json(list(cases = lapply(cases, answer), bacon = as.list(pairs)), file.path(folder, "answers.json"), digits = NA)
