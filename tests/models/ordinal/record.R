# Simulates items.csv and records lavaan's sample statistics and Gamma in lavaan.json.
# Run in this folder: Rscript record.R
library(lavaan)
library(jsonlite)
set.seed(1)
n <- 300
x1 <- rnorm(n, 2, 2)
x2 <- rbinom(n, 1, 0.4)
f <- rnorm(n) + 0.3 * x1 - 0.5 * x2 - 0.4
response <- function(noise = 0.7) 0.8 * f + noise * rnorm(n)
items <- data.frame(
  a = findInterval(response(), c(-1, 0, 0.8)), u = 2 * response() + 3 + rexp(n),
  b = findInterval(response(), 0.3), c = findInterval(response(), c(-1.8, 0, 1.9)), v = 0.5 * response() - 1
)
for (name in names(items)) items[[paste0(name, "_gaps")]] <- ifelse(runif(n) < 0.15, NA, items[[name]])
# Each two-by-two table of b, r and s has one empty cell.
items$r <- items$b * rbinom(n, 1, 0.3)
items$s <- (1 - items$b) * rbinom(n, 1, 0.2)
# Three close measures, on which the first case contradicts itself.
items$g <- c(0, findInterval(response(0.2), c(-1.2, -0.4, 0.4, 1.2))[-1])
items$h <- c(4, findInterval(response(0.2), c(-1.2, -0.4, 0.4, 1.2))[-1])
items$u_close <- c(1, response(0.2)[-1])
items$early <- ifelse(1:n <= n / 2, items$a, NA)
items$late <- ifelse(1:n > n / 2, items$b, NA)
items <- round(cbind(items, x1, x2, w = runif(n, 0.3, 2)), 3)
write.csv(items, "items.csv", row.names = FALSE, na = "")

record <- function(variables, covariates = NULL, weights = NULL) {
  model <- paste("f =~", paste(variables, collapse = " + "))
  if (length(covariates)) model <- paste(model, "\nf ~", paste(covariates, collapse = " + "))
  ordinal <- grep("^[uv]", variables, value = TRUE, invert = TRUE)
  fit <- suppressWarnings(
    sem(model, items, ordered = ordinal, missing = "pairwise", sampling.weights = weights, do.fit = FALSE)
  )
  statistics <- lavInspect(fit, "wls.obs")
  gamma <- lavInspect(fit, "gamma")
  list(
    variables = variables, ordinal = I(ordinal), covariates = as.list(covariates), weighted = !is.null(weights),
    labels = names(statistics), statistics = as.vector(statistics), gamma = gamma[lower.tri(gamma, diag = TRUE)]
  )
}
mixed <- c("a", "u", "b", "c", "v")
gaps <- paste0(mixed, "_gaps")
x <- c("x1", "x2")
cases <- list(
  ordinal = record(c("a", "b", "c")),
  mixed = record(mixed),
  covariates = record(mixed, x),
  pairwise = record(gaps),
  pairwise_covariates = record(gaps, x),
  weights = record(gaps, weights = "w"),
  empty_cells = record(c("b", "r", "s")),
  empty_cells_weights = record(c("b", "r", "s"), weights = "w"),
  stray = record(c("g", "h", "u_close")),
  stray_covariates = record(c("g", "h", "u_close"), "x2"),
  never_together = record(c("early", "late", "c"))
)
write_json(cases, "lavaan.json", digits = I(10), auto_unbox = TRUE)
