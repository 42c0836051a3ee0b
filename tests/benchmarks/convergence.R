# Fit one model to each sample in a file. Usage: Rscript convergence.R CALL MODEL SAMPLES.csv
suppressMessages(library(lavaan))
argv <- commandArgs(TRUE)
data <- read.csv(argv[3])
for (rows in split(data, data$sample)) {
  fit <- suppressWarnings(do.call(argv[1], list(model = argv[2], data = rows, se = "none", baseline = FALSE)))
  cat(if (lavInspect(fit, "converged")) sprintf("%.8f", lavInspect(fit, "test")[[1]]$stat) else "nan", "\n")
}
