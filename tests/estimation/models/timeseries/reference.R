# Writes reference.json, which the tests beside it read. Run it in this directory: Rscript reference.R
suppressMessages({
  library(forecast)
  library(urca)
  library(vars)
  library(sandwich)
  library(fixest)
  library(fGarch)
})
data("USMacroG", "Guns", package = "AER")
macro <- as.data.frame(USMacroG)
rows <- function(x) unname(as.matrix(unclass(x)))

# arima

precise <- function(y, order, ...) arima(y, order, ..., optim.control = list(reltol = 1e-13), kappa = 1e9)
ahead <- function(fit, ...) with(predict(fit, n.ahead = 3, ...), rows(cbind(pred, se)))
arima_summary <- function(fit, ..., errors = fit, nobs = fit$nobs) {
  list(
    estimates = unname(coef(fit)), std_errors = unname(sqrt(diag(errors$var.coef))),
    statistics = list(log_likelihood = fit$loglik, sigma2 = fit$sigma2, nobs = nobs), ahead = ahead(fit, ...)
  )
}
control <- list(reltol = 1e-13)
drift <- arima(BJsales, c(1, 1, 1), xreg = 1:150, optim.control = control, kappa = 1e9)
huron <- arima(LakeHuron, c(2, 0, 0), xreg = time(LakeHuron) - 1920, optim.control = control)
css <- arima_summary(precise(lh, c(1, 0, 1), method = "CSS"), nobs = 47)
css$std_errors <- css$std_errors * sqrt(48 / 47) # R's Hessian and likelihood count all 48 periods, not the 47 summed
css$statistics$log_likelihood <- css$statistics$log_likelihood * 47 / 48
walker <- ar.yw(lh, FALSE, 3)
best_of_both <- function(y, order) max(sapply(c("CSS-ML", "ML"), function(m) {
  tryCatch(suppressWarnings(arima(y, order, method = m)$loglik), error = function(e) -Inf)
}))
searched <- function(y, ...) {
  fit <- auto.arima(y, ic = "aic", max.P = 1, max.Q = 1, stepwise = FALSE, approximation = FALSE, max.order = 9, ...)
  list(orders = unname(arimaorder(fit)), log_likelihood = fit$loglik, has_drift = "drift" %in% names(coef(fit)))
}

arima_reference <- list(
  airline = arima_summary(precise(log(AirPassengers), c(0, 1, 1), c(0, 1, 1))),
  holes = arima_summary(precise(presidents, c(1, 0, 1))),
  drift = arima_summary(drift, newxreg = 151:153, errors = precise(diff(BJsales), c(1, 0, 1))),
  css = css,
  yule_walker = list(
    estimates = c(walker$ar, walker$x.mean),
    std_errors = c(sqrt(diag(walker$asy.var.coef)), sqrt(walker$var.pred / 48) / (1 - sum(walker$ar))),
    statistics = list(sigma2 = walker$var.pred, nobs = 48, intercept = walker$x.mean * (1 - sum(walker$ar))),
    ahead = ahead(walker)
  ),
  regressor = arima_summary(huron, newxreg = 53:55),
  rival_maxima = list(
    lynx = best_of_both(log(lynx), c(3, 1, 3)), WWWusage = best_of_both(WWWusage, c(2, 1, 2)),
    sunspot.year = best_of_both(sunspot.year, c(3, 1, 3)), Nile = best_of_both(Nile, c(3, 0, 2)),
    USAccDeaths = best_of_both(USAccDeaths, c(2, 0, 2)), AirPassengers = best_of_both(log(AirPassengers), c(2, 1, 2))
  ),
  seasonal_auto = list(
    USAccDeaths = searched(USAccDeaths, max.p = 1, max.q = 1),
    JohnsonJohnson = searched(log(JohnsonJohnson), max.p = 1, max.q = 1)
  )
)

# garch, var and the tests

garch <- garchFit(~ garch(2, 1), 100 * diff(log(EuStockMarkets[, "DAX"])), trace = FALSE)
stocks <- VAR(100 * diff(log(EuStockMarkets[, 1:3])), 2)
small <- VAR(na.omit(macro[c("unemp", "inflation")]), 2)
bands <- irf(small, n.ahead = 4, runs = 4000, ci = 0.9, seed = 1)
by_horizon <- function(matrices) as.vector(aperm(simplify2array(matrices), c(2, 3, 1)))
loss_test <- function(variance) {
  test <- dm.test(Nile[4:100] - Nile[1:97], Nile[4:100] - 900, "less", h = 3, power = 1, varestimator = variance)
  unname(c(test$statistic, test$p.value))
}

# ets and stl

smoothed <- function(y, model, damped = NULL) {
  fit <- ets(y, model, damped)
  n <- length(y)
  future <- forecast(fit, h = 6, level = 95)
  list(
    model = gsub("ETS|[(),]", "", fit$method), log_likelihood = fit$loglik + n * (log(n / (2 * pi)) - 1) / 2,
    parameters = length(fit$par) + 1, means = as.vector(future$mean),
    std_errors = as.vector(future$upper - future$mean) / qnorm(0.975)
  )
}
every_ninth <- function(parts) rows(parts)[seq(1, nrow(parts), 9), -1]

# cointegration

levels <- log(macro[c("consumption", "gdp", "invest")])
johansen <- function(ecdet) {
  test <- function(type) ca.jo(levels, type, ecdet, K = 3, spec = "transitory")
  trace <- test("trace")
  fit <- cajorls(trace, r = 2)
  coefficients <- do.call(rbind, coef(summary(fit$rlm)))
  levels_var <- vec2var(trace, r = 2)
  list(
    eigenvalue = trace@lambda[1:3], trace = rev(trace@teststat), max_eigenvalue = rev(test("eigen")@teststat),
    critical = unname(rev(trace@cval[, 2])), beta = rows(fit$beta), coefficients = rows(coefficients[, c(1, 2, 4)]),
    log_likelihood = as.numeric(logLik(levels_var)), ahead = rows(predict(levels_var, n.ahead = 4)$fcst$gdp[, 1:2])
  )
}

# local_projection

shifted <- function(x, k) x[ifelse(seq_along(x) > k, seq_along(x) - k, NA)]
projection <- function(h) {
  y <- 100 * log(macro$gdp)
  dy <- y - shifted(y, 1)
  shock <- macro$tbill - shifted(macro$tbill, 1)
  fit <- lm(shifted(y, -h) - shifted(y, 1) ~ shock + shifted(dy, 1) + shifted(dy, 2) + shifted(shock, 1) +
    shifted(shock, 2) + I(macro$unemp - macro$inflation))
  unname(c(coef(fit)[2], sqrt(NeweyWest(fit, h + 1, prewhite = FALSE, adjust = TRUE)[2, 2]), nobs(fit)))
}
guns <- transform(Guns, year = as.integer(as.character(year)), y = log(violent), shock = as.numeric(law == "yes"))
panel_projection <- function(h) {
  formula <- as.formula(sprintf("f(y, %d) ~ shock + l(y, 1) + l(shock, 1) | state + year", h))
  fit <- feols(formula, guns, panel.id = ~ state + year, cluster = ~state, notes = FALSE)
  unname(c(coef(fit)[1], se(fit)[1], nobs(fit)))
}

reference <- list(
  arima = arima_reference,
  garch = list(
    estimates = unname(garch@fit$coef), log_likelihood = -unname(garch@fit$llh),
    ahead = predict(garch, 3)$standardDeviation
  ),
  var = list(
    log_likelihood = as.numeric(logLik(stocks)), low = unname(predict(stocks, n.ahead = 3)$fcst$SMI[, "lower"]),
    shares = as.vector(aperm(simplify2array(unclass(fevd(small, 4))), c(3, 2, 1))),
    orthogonal_low = by_horizon(bands$Lower), orthogonal_high = by_horizon(bands$Upper)
  ),
  ljung_box = unname(Box.test(lh, 16, "Ljung")$statistic),
  diebold_mariano = list(acf = loss_test("acf"), bartlett = loss_test("bartlett")),
  ets = list(
    Nile = smoothed(Nile, "ANN"), lynx = smoothed(lynx, "MNN"), WWWusage = smoothed(WWWusage, "ZZZ"),
    BJsales = smoothed(BJsales, "MAN", TRUE), nottem = smoothed(nottem, "ANA"),
    UKgas = smoothed(UKgas, "MAM", FALSE), USAccDeaths = smoothed(USAccDeaths, "MNA")
  ),
  stl = list(
    plain = every_ninth(mstl(UKgas)), robust = every_ninth(mstl(head(UKgas, 107), robust = TRUE)),
    short_window = every_ninth(mstl(UKgas, s.window = 5)),
    two_seasons = every_ninth(mstl(msts(as.vector(UKgas), c(4, 11)), s.window = c(9, 21)))
  ),
  johansen = list(constant = johansen("none"), restricted_constant = johansen("const"), trend = johansen("trend")),
  local_projection = list(series = t(sapply(0:3, projection)), panel = t(sapply(0:2, panel_projection)))
)
jsonlite::write_json(reference, "reference.json", digits = I(12), auto_unbox = TRUE, pretty = TRUE)
