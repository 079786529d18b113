# The lizards or the bears of New York by secr, on one thread. Argument: the folder of data.
folder <- commandArgs(TRUE)[1]
suppressMessages(library(secr))
captures <- read.csv(file.path(folder, "captures.csv"))
if (basename(folder) == "lizards") {
  plot <- make.poly(x = c(300, 300, 600, 600), y = c(300, 600, 600, 300), exclusive = TRUE)
  histories <- make.capthist(data.frame(1, captures), plot, fmt = "XY")
  mask <- make.mask(plot, buffer = 80, type = "traprect", nx = 32)
  details <- list()
} else {
  detectors <- read.csv(file.path(folder, "detectors.csv"))
  traps <- read.traps(data = data.frame(x = detectors$x, y = detectors$y), detector = "count")
  each <- captures[rep(seq_len(nrow(captures)), captures$count), ]
  place <- match(each$detector, detectors$detector)
  snares <- make.capthist(data.frame(1, each$individual, 1, place), traps)
  fixes <- read.csv(file.path(folder, "fixes.csv"))
  collars <- read.telemetry(data = data.frame(1, fixes$individual, 1, fixes$x, fixes$y))
  histories <- addTelemetry(snares, collars, type = "independent")
  cells <- terra::as.data.frame(terra::rast(file.path(folder, "habitat.asc")), xy = TRUE)
  mask <- read.mask(data = cells[cells[[3]] == 1, c("x", "y")], spacing = 1000)
  details <- list(telemetryscale = 1e8)  # without which its likelihood underflows
}
seconds <- system.time(
  fit <- secr.fit(histories, mask = mask, detectfn = "HHN", ncores = 1, trace = FALSE,
                  verify = FALSE, biasLimit = NA, details = details)
)
cat("version", format(packageVersion("secr")), "\n")
cat("seconds", sum(seconds[1:2]), "\n")
cat("sigma", unlist(predict(fit)["sigma", c("estimate", "SE.estimate")]), "\n")
