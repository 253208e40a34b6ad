# Fits the candidates in a folder with TMB, each from smoltsim's own start: Rscript sar.R FOLDER
# Building the tape is timed apart from the search for the optimum, and so is the Hessian that convergence needs.
suppressMessages(library(TMB))
setwd(commandArgs(TRUE)[1])
compiling <- system.time(invisible(capture.output(compile("sar.cpp", flags = "-O2"))))[["elapsed"]]
dyn.load(dynlib("sar"))
counts <- read.csv("counts.csv")
scores <- as.matrix(read.csv("scores.csv", check.names = FALSE))
candidates <- read.csv("candidates.csv", colClasses = "character")
days <- max(counts$day) + 1
years <- nrow(scores)
near_one <- qlogis((0.9 / 0.9999 + 1) / 2)

fit <- function(random, covariates) {
  seen <- counts[counts$smolts > 0, ]
  has <- function(effect) effect %in% random
  data <- c(as.list(seen[c("day", "year", "smolts", "adults")]), list(covariates = scores[, covariates, drop = FALSE]))
  parameters <- list(
    mu = qlogis((sum(seen$adults) + 0.5) / (sum(seen$smolts) + 1)), beta = numeric(length(covariates)),
    of_day = c(log(0.4), near_one)[has("day")], of_year = c(log(0.5), 0)[has("year")],
    of_day_year = c(log(0.5), near_one, 0)[has("day_year")],
    v = numeric(days * has("day")), w = numeric(years * has("year")), x = matrix(0, days * has("day_year"), years)
  )
  effects <- c("v", "w", "x")[c(has("day"), has("year"), has("day_year"))]
  seconds <- function(work) system.time(work, gcFirst = FALSE)[["elapsed"]]
  tape <- seconds(model <- MakeADFun(data, parameters, random = effects, DLL = "sar", silent = TRUE))
  search <- seconds(found <- suppressWarnings(nlminb(model$par, model$fn, model$gr)))
  hessian <- seconds(try(optimHess(found$par, model$fn, model$gr), silent = TRUE))
  data.frame(nll = found$objective, tape, search, hessian, compiling)
}

words <- function(text) strsplit(text, "|", fixed = TRUE)[[1]]
fits <- Map(function(r, z) fit(words(r), words(z)), candidates$random, candidates$covariates)
write.csv(do.call(rbind, fits), "fits.csv", row.names = FALSE)
