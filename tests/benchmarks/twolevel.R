# Time lavaan or lme4 on one two-level job, in CPU seconds. Usage: Rscript twolevel.R JOB.json
job <- jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
data <- read.csv(job$data)

if (is.null(job$formula)) {
  suppressMessages(library(lavaan))
  invisible(fitMeasures(cfa("f =~ x1 + x2 + x3 + x4", HolzingerSwineford1939)))
  once <- function() {
    fit <- do.call("sem", c(list(model = job$model, data = data), job$options))
    parameterEstimates(fit)
    fitMeasures(fit)[["logl"]]
  }
} else {
  suppressMessages(library(lme4))
  once <- function() summary(lmer(as.formula(job$formula), data, REML = FALSE))$logLik[1]
  invisible(once())
}

times <- c()
while (sum(times) < job$budget) {
  spent <- system.time(logl <- suppressWarnings(once()))
  times <- c(times, spent[["user.self"]] + spent[["sys.self"]])
}
cat(jsonlite::toJSON(list(seconds = median(times), logl = logl), auto_unbox = TRUE, digits = NA))
