# What sar.R and sar_script.R share: the template, the tables of the folder that is named, and the model's set-up.
suppressMessages(library(TMB))
setwd(commandArgs(TRUE)[1])
if (!file.exists(dynlib("sar"))) invisible(capture.output(compile("sar.cpp", flags = "-O2")))
dyn.load(dynlib("sar"))
counts <- read.csv("counts.csv")
scores <- as.matrix(read.csv("scores.csv", check.names = FALSE))
candidates <- read.csv("candidates.csv", colClasses = "character")
days <- max(counts$day) + 1
years <- nrow(scores)
near_one <- qlogis((0.9 / 0.9999 + 1) / 2)

# Builds the tape of the candidate in this row, at smoltsim's own start.
tape <- function(row) {
  words <- function(text) strsplit(text, "|", fixed = TRUE)[[1]]
  covariates <- words(candidates$covariates[row])
  has <- function(effect) effect %in% words(candidates$random[row])
  seen <- counts[counts$smolts > 0, ]
  data <- c(as.list(seen[c("day", "year", "smolts", "adults")]), list(covariates = scores[, covariates, drop = FALSE]))
  parameters <- list(
    mu = qlogis((sum(seen$adults) + 0.5) / (sum(seen$smolts) + 1)), beta = numeric(length(covariates)),
    of_day = c(log(0.4), near_one)[has("day")], of_year = c(log(0.5), 0)[has("year")],
    of_day_year = c(log(0.5), near_one, 0)[has("day_year")],
    v = numeric(days * has("day")), w = numeric(years * has("year")), x = matrix(0, days * has("day_year"), years)
  )
  effects <- c("v", "w", "x")[c(has("day"), has("year"), has("day_year"))]
  MakeADFun(data, parameters, random = effects, DLL = "sar", silent = TRUE)
}
