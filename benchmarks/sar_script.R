# A user's whole script for one model in TMB: Rscript sar_script.R FOLDER
# It compiles the template unless that is done, fits from one start, and writes the estimates with their errors.
source(file.path(commandArgs(TRUE)[1], "sar_model.R"))

model <- tape(1)
found <- suppressWarnings(nlminb(model$par, model$fn, model$gr))
write.csv(summary(sdreport(model)), "estimates.csv")
