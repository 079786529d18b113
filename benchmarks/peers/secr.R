# Deer mice by secr, on one thread, with its default mask. Arguments: the folder of data, and the
# term in the formula of g0.
arguments <- commandArgs(TRUE)
suppressMessages(library(secr))
detectors <- read.csv(file.path(arguments[1], "detectors.csv"))
captures <- read.csv(file.path(arguments[1], "captures.csv"))
traps <- read.traps(data = data.frame(x = detectors$x, y = detectors$y), detector = "multi")
place <- match(captures$detector, detectors$detector)
histories <- make.capthist(data.frame(1, captures$individual, captures$occasion, place), traps)
model <- as.formula(paste("g0 ~", arguments[2]))
seconds <- system.time(
  fit <- secr.fit(histories, model = model, buffer = 100, ncores = 1, trace = FALSE)
)
cat("version", format(packageVersion("secr")), "\n")
cat("seconds", sum(seconds[1:2]), "\n")
rates <- predict(fit)
if (!is.data.frame(rates)) rates <- rates[[1]]
cat("density", 100 * unlist(rates["D", c("estimate", "SE.estimate")]), "\n")
