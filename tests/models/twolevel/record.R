# Record lme4's ML fits. Usage, from the repository's root: Rscript tests/models/twolevel/record.R
suppressMessages({library(lme4); library(jsonlite)})
data <- read.csv("tests/conformance/data/classes.csv")
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
first <- !duplicated(data$cls)

record <- function(formula, fixed, has_slope) {
  fit <- lmer(formula, data, REML = FALSE, control = control)
  b <- fixef(fit)
  between <- VarCorr(fit)$cls
  effects <- ranef(fit)$cls[as.character(data$cls[first]), , drop = FALSE]
  estimates <- c(setNames(b[fixed], names(fixed)), "score ~~ score #1" = sigma(fit)^2, "score ~~ score #2" = between[1, 1])
  scores <- list(score = b[["(Intercept)"]] + b[["w1"]] * data$w1[first] + effects[, 1])
  if (has_slope) {
    estimates <- c(estimates, "s ~~ s #2" = between[2, 2], "s ~~ score #2" = between[1, 2])
    scores$s <- b[["x1"]] + b[["x1:w1"]] * data$w1[first] + effects[, 2]
  }
  list(logl = as.numeric(logLik(fit)), estimates = as.list(estimates), scores = lapply(scores, head, 5))
}

shared <- c("score ~1 #2" = "(Intercept)", "score ~ x2 #1" = "x2", "score ~ w1 #2" = "w1")
found <- list(
  intercepts = record(score ~ x1 + x2 + w1 + (1 | cls), c(shared, "score ~ x1 #1" = "x1"), FALSE),
  slope = record(score ~ x1 * w1 + x2 + (x1 | cls), c(shared, "s ~1 #2" = "x1", "s ~ w1 #2" = "x1:w1"), TRUE)
)
write_json(found, "tests/models/twolevel/lme4.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
