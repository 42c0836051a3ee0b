# Time lavaan on one job. Usage: Rscript lavaan.R JOB.json
suppressMessages({library(lavaan); library(jsonlite)})
job <- read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
data <- read.csv(job$data)
measures <- gsub("_", ".", job$measures)

cpu <- function() sum(proc.time()[c("user.self", "sys.self")])

once <- function(model) {
  start <- cpu()
  fit <- do.call(job[["function"]], c(list(model = model, data = data), job$options))
  parameterEstimates(fit)
  # After sam, it prints a note.
  capture.output(stat <- as.numeric(fitMeasures(fit, measures)[measures[1]]))
  if (job$modification_indices) {
    start <- cpu()
    stat <- max(modindices(fit)$mi)
  }
  c(as.numeric(cpu() - start), stat)
}

invisible(fitMeasures(cfa("f =~ x1 + x2 + x3 + x4", HolzingerSwineford1939)))
times <- c()
begun <- Sys.time()
for (model in job$models) {
  found <- suppressWarnings(once(model))
  times <- c(times, found[1])
  if (as.numeric(Sys.time() - begun, units = "secs") > job$budget) break
}
peak <- as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
cat(toJSON(list(seconds = median(times), stat = found[2], megabytes = peak), auto_unbox = TRUE, digits = NA))
