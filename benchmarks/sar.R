# Fits the candidates in a folder with TMB, each from smoltsim's own start: Rscript sar.R FOLDER
# Building the tape is timed apart from the search for the optimum, and so is the Hessian that convergence needs.
source(file.path(commandArgs(TRUE)[1], "sar_model.R"))

fit <- function(row) {
  seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]
  taping <- seconds(model <- tape(row))
  search <- seconds(found <- suppressWarnings(nlminb(model$par, model$fn, model$gr)))
  hessian <- seconds(try(optimHess(found$par, model$fn, model$gr), silent = TRUE))
  data.frame(nll = found$objective, tape = taping, search, hessian)
}

write.csv(do.call(rbind, lapply(seq_len(nrow(candidates)), fit)), "fits.csv", row.names = FALSE)
