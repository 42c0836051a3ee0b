# Print lavaan's chi-square for each job in a file, with its defaults. Usage: Rscript convergence.R JOBS.json
suppressMessages(library(lavaan))
for (job in jsonlite::read_json(commandArgs(TRUE)[1])) {
  data <- as.data.frame(lapply(job$data, unlist))
  arguments <- c(list(model = job$model, data = data, se = "none", test = "standard", baseline = FALSE), job$options)
  invisible(capture.output(fit <- try(suppressWarnings(do.call(job$call, arguments)), silent = TRUE)))
  converged <- !inherits(fit, "try-error") && lavInspect(fit, "converged")
  cat(if (converged) sprintf("%.8f", lavInspect(fit, "test")[[1]]$stat) else "nan", "\n")
}
