# Writes lavaan.json from models.json. Run in this folder, with lavaan 0.6.14 and semTools 0.5.6.
suppressMessages({library(lavaan); library(semTools); library(jsonlite)})
attempt <- function(x) tryCatch(suppressMessages(suppressWarnings(x)), error = function(e) NULL)

record <- function(case) {
  options <- lapply(case$options, unlist)
  names(options) <- gsub("_", ".", names(options))
  data <- read.csv(file.path("../../conformance/data", case$data))
  fit <- do.call(case$call, c(list(model = case$model, data = data), options))
  first <- function(x) if (lavInspect(fit, "ngroups") > 1) x[[1]] else x
  scores <- function(method) unname(unclass(first(lavPredict(fit, method = method)))[1:4, ])
  indices <- head(modindices(fit, sort. = TRUE), 8)
  if (is.null(indices$group)) indices$group <- 1
  z <- attempt(first(lavResiduals(fit, "raw")))
  found <- list(
    indices = unname(as.data.frame(indices)[c("lhs", "op", "rhs", "group", "mi", "epc", "sepc.all")]),
    cor = attempt(unname(first(resid(fit, "cor.bollen"))[["cov"]][4, ])),
    standardized = attempt(unname(z[["cov.z"]][4, ])),
    mean_standardized = unname(unclass(z[["mean.z"]])),
    regression = if (grepl("=~", case$model)) scores("regression"),
    bartlett = if (grepl("=~", case$model) && is.null(options$ordered)) scores("bartlett"),
    reliability = attempt(unname(unclass(first(reliability(fit)))))
  )
  Filter(length, found)
}

found <- lapply(read_json("models.json"), record)
lines <- sprintf(' "%s": %s', names(found), sapply(found, toJSON, digits = I(6), na = "null", dataframe = "values"))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "lavaan.json")
