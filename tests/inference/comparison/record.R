# Writes lavaan.json: lavaan's difference tests for the pairs below. Run it from this folder.
suppressMessages({library(lavaan); library(jsonlite)})
H <- "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
S <- "f1 =~ y1 + y2 + y3 + y4\nf2 =~ y5 + y6 + y7 + y8"
L <- "f1 =~ q1 + q2 + q3 + q4\nf2 =~ q5 + q6 + q7 + q8"
more <- function(model, ...) paste(model, ..., sep = "\n")
H2 <- more(H, "visual =~ x9", "x3 ~~ x5"); S2 <- more(S, "y2 ~~ y6", "f1 =~ y7"); L2 <- more(L, "q1 ~~ q5", "f1 =~ q8")
Q <- paste0("q", 1:8)
ALL <- c("default", "satorra.bentler.2001", "satorra.bentler.2010", "satorra.2000")
TWO <- c("default", "satorra.2000")
pair <- function(data, wider, narrower, options, methods = ALL, wider_equal = NULL, narrower_equal = NULL)
  list(data = data, wider = wider, narrower = narrower, options = options, methods = methods,
       wider_equal = wider_equal, narrower_equal = narrower_equal)
pairs <- list(
  mlm = pair("holzinger", H2, H, list(estimator = "MLM")),
  # lavaan's 2010 statistic is negative for this pair.
  mlr = pair("holzinger", H2, H, list(estimator = "MLR"), ALL[-3]),
  mlmv = pair("holzinger", H2, H, list(estimator = "MLMV"), TWO),
  mlmvs = pair("holzinger", H2, H, list(estimator = "MLMVS"), TWO),
  ulsm = pair("holzinger", H2, H, list(estimator = "ULSM")),
  wls = pair("holzinger", H2, H, list(estimator = "WLS"), "default"),
  mlm_groups = pair("holzinger", H, H, list(estimator = "MLM", group = "school"), ALL, NULL, "loadings"),
  # For the 2010 test lavaan drops the factor means, so it does not evaluate the wider model at the narrower's moments.
  mlr_groups = pair("holzinger", H, H, list(estimator = "MLR", group = "school"), ALL[-3], "loadings", c("loadings", "intercepts")),
  mlmv_groups = pair("survey", S, S, list(estimator = "MLMV", group = "site"), TWO, "loadings", c("loadings", "intercepts")),
  covariates = pair("survey", more(S, "f1 + f2 ~ age + female"), more(S, "f1 ~ age + 0*female", "f2 ~ 0*age + female"), list(estimator = "MLM")),
  saturated = pair("paths", "m1 ~ x1 + x2\ny1 ~ m1 + x1 + x2", "m1 ~ x1 + x2\ny1 ~ m1", list(estimator = "MLM"), ALL[-3]),
  fiml = pair("survey_missing", S2, S, list(missing = "ml"), "default"),
  fiml_mlr = pair("survey_missing", S2, S, list(estimator = "MLR", missing = "ml"), ALL[1:3]),
  fiml_mlr_groups = pair("survey_missing", S, S, list(estimator = "MLR", missing = "ml", group = "site"), ALL[1:3], NULL, "loadings"),
  two_stage = pair("survey_missing", S2, S, list(missing = "two.stage"), ALL[1:3]),
  robust_two_stage = pair("survey_missing", S2, S, list(missing = "robust.two.stage"), ALL[1:3]),
  clusters = pair("survey", S2, S, list(cluster = "school"), ALL[1:2]),
  weights = pair("survey", S2, S, list(sampling.weights = "weight", estimator = "MLR"), ALL[1:2]),
  wlsm = pair("likert", L2, L, list(ordered = Q, estimator = "WLSM")),
  wlsmv_covariates = pair("likert", more(L2, "f1 + f2 ~ x1 + x2"), more(L, "f1 + f2 ~ x1 + x2"), list(ordered = Q), "default"),
  wlsmv_groups = pair("likert", L, L, list(ordered = Q, group = "cohort"), TWO, NULL, c("thresholds", "loadings", "intercepts")),
  wlsmv_theta = pair("likert", L2, L, list(ordered = Q, group = "cohort", parameterization = "theta"), "default")
)
record <- function(p) {
  data <- read.csv(sprintf("../../conformance/data/%s.csv", p$data))
  fit <- function(model, equal) do.call("sem", c(list(model, data), p$options, list(group.equal = if (is.null(equal)) "" else equal)))
  wider <- fit(p$wider, p$wider_equal); narrower <- fit(p$narrower, p$narrower_equal)
  p$tests <- Filter(Negate(is.null), sapply(p$methods, simplify = FALSE, function(method) tryCatch(
    unname(unlist(lavTestLRT(wider, narrower, method = method)[2, c("Chisq diff", "Df diff", "Pr(>Chisq)")])),
    error = function(e) { message(p$data, " ", method, ": ", conditionMessage(e)); NULL })))
  p$methods <- NULL
  Filter(Negate(is.null), p)
}
writeLines(toJSON(lapply(pairs, record), auto_unbox = TRUE, digits = I(9), pretty = TRUE), "lavaan.json")

# Writes semtools.json: the ordinal invariance models as semTools builds them, with lavaan's statistics.
likert <- read.csv("../../conformance/data/likert.csv")
three <- likert; three[Q] <- lapply(likert[Q], function(x) (x > 2) + (x > 3))
sequence <- function(model, data, items) {
  equal <- c("", "thresholds", "loadings", "intercepts", "residuals")
  fits <- lapply(1:5, function(k) semTools::measEq.syntax(
    model, data = data, ordered = items, parameterization = "theta", ID.fac = "std.lv",
    ID.cat = "Wu.Estabrook.2016", group = "cohort", group.equal = if (k > 1) equal[2:k] else "", return.fit = TRUE))
  list(df = sapply(fits, fitMeasures, "df"), chisq = sapply(fits, fitMeasures, "chisq"),
       chisq_diff = sapply(3:5, function(k) lavTestLRT(fits[[k - 1]], fits[[k]])[2, "Chisq diff"]))
}
writeLines(toJSON(list(five = sequence(L, likert, Q), three = sequence(L, three, Q)), digits = I(9)), "semtools.json")
