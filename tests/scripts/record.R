# Writes lavaan.json: the names that lavaan 0.7 offers, and what lavInspect gives for the models in models.json.
# Run it from this folder.
suppressMessages({library(lavaan); library(jsonlite)})
labelled <- function(m) if (is.matrix(m)) list(rows = I(rownames(m)), columns = I(colnames(m)), values = unclass(m))
record <- function(case) {
  data <- read.csv(file.path("../conformance/data", case$data))
  fit <- do.call("sem", c(list(case$model, data), lapply(case$options, unlist)))
  what <- c("cov.lv", "cor.lv", "cov.all", if (grepl(":=", case$model)) c("vcov.std.all", "vcov.def.joint", "vcov.def.std.all"))
  found <- c(lavInspect(fit, "est"), sapply(what, lavInspect, object = fit, simplify = FALSE))
  c(lapply(found, labelled), list(mean.lv = as.list(lavInspect(fit, "mean.lv"))))
}
exported <- sort(grep("^[^.]", getNamespaceExports("lavaan"), value = TRUE))
options <- c(names(lavOptions()), setdiff(names(formals(lavaan)), c("model", "data", "...")), "verbose", "warn", "debug")
writeLines(toJSON(list(
  options = options,
  functions = grep("^lav_", exported, value = TRUE, invert = TRUE),
  fits = lapply(read_json("models.json"), record)
), digits = I(7), auto_unbox = TRUE), "lavaan.json")
