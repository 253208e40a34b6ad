# A user's whole script for the parts in a folder, with glmmTMB: Rscript fry.R FOLDER
# It writes each part's estimates with their errors, and the time of its fit alone.
suppressMessages(library(glmmTMB))
setwd(commandArgs(TRUE)[1])

fit <- function(part) {
  hauls <- read.csv(paste0(part, ".csv"))
  groups <- grep("^g", names(hauls), value = TRUE)
  hauls[groups] <- lapply(hauls[groups], factor)
  formula <- reformulate(c("0", grep("^x", names(hauls), value = TRUE), sprintf("(1 | %s)", groups)), "y")
  family <- if (part == "count") truncated_nbinom2 else binomial
  seconds <- system.time(model <- glmmTMB(formula, hauls, family = family))[["elapsed"]]
  write.csv(summary(model)$coefficients$cond, paste0(part, "_estimates.csv"))
  data.frame(part, seconds, nll = -as.numeric(logLik(model)))
}

fits <- do.call(rbind, lapply(c("presence", "count"), fit))
is_first <- !file.exists("fits.csv")
write.table(fits, "fits.csv", append = !is_first, sep = ",", row.names = FALSE, col.names = is_first)
