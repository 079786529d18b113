# The wrens by Distance, with a half-normal function. Arguments: the folder of data, and "wrens".
arguments <- commandArgs(TRUE)
suppressMessages(library(Distance))
counts <- read.csv(file.path(arguments[1], "counts.csv"))
lines <- read.csv(file.path(arguments[1], "lines.csv"))
flat <- merge(lines, counts[counts$count > 0, ], all.x = TRUE)
flat <- data.frame(Region.Label = "all", Area = 0, Sample.Label = flat$site,
                   Effort = flat$length / 1000, distance = flat$distance)
fitted <- function() {
  suppressMessages(ds(flat, 100, key = "hn", adjustment = NULL, convert_units = 0.001))
}
fit <- fitted()
seconds <- replicate(5, sum(system.time(fitted())[1:2]))
cat("version", format(packageVersion("Distance")), "\n")
cat("seconds", median(seconds), "\n")
cat("density", format(fit$dht$individuals$D$Estimate, digits = 10), "\n")
