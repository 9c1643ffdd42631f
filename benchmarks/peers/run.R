# Fit one benchmark case with mgcv, lme4 or gamFactory, and write its time and scores as JSON.
#
#   Rscript benchmarks/peers/run.R CASE OPTIMISER DATA_DIR OUT.json
#
# Exit status: 0 done; 1 the peer failed; 2 a fault in the call; 4 an R package is missing.
# The caller sets the number of threads, with OPENBLAS_NUM_THREADS.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- dirname(gsub("~+~", " ", script, fixed = TRUE)) # Rscript writes a space as ~+~
for (part in c("inputs.R", "scores.R", "cases.R")) source(file.path(here, part))

BAD_CALL <- 2
MISSING_PACKAGE <- 4

options(gsubfn.engine = "R") # or loading gamFactory looks for a display

leave <- function(status, ...) {
  message(...)
  quit(save = "no", status = status)
}

listed <- function(words) paste(words, collapse = ", ")

peak_memory_mb <- function() {
  if (!file.exists("/proc/self/status")) return(NA)
  as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

# Flat and written by hand, so that the mgcv cases need no other package.
write_json <- function(fields, path) {
  show <- function(value) {
    if (is.character(value)) return(dQuote(value, q = FALSE))
    if (is.finite(value)) sprintf("%.12g", value) else "null"
  }
  entries <- sprintf('  "%s": %s', names(fields), vapply(fields, show, ""))
  writeLines(c("{", paste(entries, collapse = ",\n"), "}"), path)
}

main <- function(name, optimiser, data_dir, out) {
  case <- CASES[[name]]
  if (is.null(case)) leave(BAD_CALL, "Unknown case '", name, "'. Known: ", listed(names(CASES)), ".")
  if (!optimiser %in% case$optimisers) {
    leave(BAD_CALL, "Unknown optimiser '", optimiser, "' for ", name, ". Known: ", listed(case$optimisers), ".")
  }
  for (package in case$packages) {
    if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) {
      leave(MISSING_PACKAGE, "The case ", name, " needs the R package ", package, ", which is not installed.")
    }
  }
  paths <- file.path(data_dir, case$files)
  if (!all(file.exists(paths))) leave(BAD_CALL, "Not found: ", listed(paths[!file.exists(paths)]), ".")
  if (!dir.exists(dirname(out))) leave(BAD_CALL, "There is no directory ", dirname(out), " to write to.")

  set.seed(1)
  job <- do.call(case$prepare, lapply(paths, read.csv, stringsAsFactors = TRUE))
  clock <- system.time(model <- job$fit(optimiser))
  peer <- case$packages[1]
  result <- list(
    case = name, optimiser = optimiser, peer = peer, version = packageDescription(peer)$Version,
    seconds = clock[["elapsed"]], cpu_seconds = clock[["user.self"]] + clock[["sys.self"]],
    peak_memory_mb = peak_memory_mb(),
    log_likelihood = as.numeric(logLik(model))
  )
  if (!isS4(model)) result <- c(result, n = NROW(model$y), edf = sum(model$edf))
  if (!is.null(job$score)) result <- c(result, job$score(model))
  write_json(result, out)
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) != 4) leave(BAD_CALL, "Usage: Rscript run.R CASE OPTIMISER DATA_DIR OUT.json")
do.call(main, as.list(arguments))
