# Detections by unmarked. Arguments: the folder of data, and "wood-thrushes" or "crossbills".
arguments <- commandArgs(TRUE)
suppressMessages(library(unmarked))
found <- read.csv(file.path(arguments[1], "detections.csv"))
sites <- sort(unique(found$site))
period <- if (is.null(found$period)) 1 else found$period - min(found$period) + 1
visits <- max(found$visit)
wide <- matrix(NA, length(sites), max(period) * visits)
wide[cbind(match(found$site, sites), (period - 1) * visits + found$visit)] <- found$count
if (arguments[2] == "crossbills") {
  table <- read.csv(file.path(arguments[1], "sites.csv"))
  covariates <- data.frame(forest = c(scale(table$forest))[match(sites, table$site)])
  frame <- unmarkedMultFrame(wide, siteCovs = covariates, numPrimary = max(period))
  fitted <- function() colext(~forest, ~forest, ~1, ~1, frame)
} else {
  frame <- unmarkedFrameOccu(wide)
  fitted <- function() occuRN(~1 ~ 1, frame)
}
fit <- fitted()
seconds <- replicate(5, sum(system.time(fitted())[1:2]))
cat("version", format(packageVersion("unmarked")), "\n")
cat("seconds", median(seconds), "\n")
cat("log_likelihood", format(-fit@negLogLike, digits = 10), "\n")
