# Writes semtools_occasions.json: invariance over time as semTools' measEq.syntax builds it, with lavaan's
# statistics. Run it from this folder. waves.csv is simulated: four items at three occasions in two arms, where
# only the intercept of c3 is not invariant.
suppressMessages({library(lavaan); library(jsonlite)})
waves <- read.csv("waves.csv")
items <- setdiff(names(waves), "arm")
model <- "f1 =~ a1 + b1 + c1 + d1\nf2 =~ a2 + b2 + c2 + d2\nf3 =~ a3 + b3 + c3 + d3"
cases <- list(
  ml = list(),
  mlr_groups = list(options = list(estimator = "MLR", group = "arm")),
  partial = list(long_partial = "c ~ 1"),
  five = list(cuts = c(-0.6, 0.1, 0.7, 1.4)),
  five_delta = list(cuts = c(-0.6, 0.1, 0.7, 1.4), options = list(parameterization = "delta")),
  four_groups = list(cuts = c(-0.4, 0.4, 1.2), options = list(group = "arm")),
  three = list(cuts = c(-0.2, 0.9)),
  two = list(cuts = 0.4)
)
record <- function(case) {
  data <- waves; options <- as.list(case$options); equal <- c("loadings", "intercepts", "residuals")
  if (!is.null(case$cuts)) {
    data[items] <- lapply(waves[items], findInterval, case$cuts)
    options <- modifyList(list(ordered = items, parameterization = "theta"), options)
    equal <- c("thresholds", if (options$parameterization == "delta") equal[1:2] else equal)
  }
  fits <- lapply(0:length(equal), function(k) {
    kinds <- if (k) equal[1:k] else ""
    text <- as.character(do.call(semTools::measEq.syntax, c(options, list(
      configural.model = model, data = data, meanstructure = TRUE, ID.fac = "std.lv",
      longFacNames = list(f = c("f1", "f2", "f3")), longIndNames = sapply(letters[1:4], paste0, 1:3, simplify = FALSE),
      long.equal = kinds, group.equal = kinds, long.partial = if (is.null(case$long_partial)) "" else case$long_partial))))
    do.call("cfa", c(list(text, data), options))
  })
  df <- sapply(fits, fitMeasures, "df")
  differences <- sapply(2:length(fits), function(k)
    if (df[k] > df[k - 1]) lavTestLRT(fits[[k - 1]], fits[[k]])[2, "Chisq diff"] else NA)
  list(df = unname(df), chisq = unname(sapply(fits, fitMeasures, "chisq")), chisq_diff = differences)
}
writeLines(toJSON(lapply(cases, record), digits = I(9), pretty = TRUE, na = "null"), "semtools_occasions.json")
