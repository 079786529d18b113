# Ovenbird counts by unmarked. Arguments: the folder of data, and "ricker" or "elevation".
arguments <- commandArgs(TRUE)
suppressMessages(library(unmarked))
counts <- read.csv(file.path(arguments[1], "counts.csv"))
sites <- read.csv(file.path(arguments[1], "sites.csv"))
years <- max(counts$period) - min(counts$period) + 1
visits <- max(counts$visit)
wide <- matrix(NA, nrow(sites), years * visits)
column <- (counts$period - min(counts$period)) * visits + counts$visit
wide[cbind(match(counts$site, sites$site), column)] <- counts$OVEN
covariates <- data.frame(elev = c(scale(sites$elev)))
frame <- unmarkedFramePCO(wide, siteCovs = covariates, numPrimary = years)

seconds <- system.time(fit <- switch(arguments[2],
  ricker = pcountOpen(~1, ~1, ~1, ~1, frame, K = 30, dynamics = "ricker", immigration = TRUE),
  elevation = pcountOpen(~elev, ~elev, ~1, ~1, frame, K = 30)
))
cat("version", format(packageVersion("unmarked")), "\n")
cat("seconds", sum(seconds[1:2]), "\n")
cat("log_likelihood", format(-fit@negLogLike, digits = 10), "\n")
