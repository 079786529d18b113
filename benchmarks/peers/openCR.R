# Ovenbirds or voles by openCR, on one thread. Arguments: the folder of data, the buffer, the cell.
arguments <- commandArgs(TRUE)
suppressMessages(library(openCR))
detectors <- read.csv(file.path(arguments[1], "detectors.csv"))
captures <- read.csv(file.path(arguments[1], "captures.csv"))
nets <- read.traps(data = data.frame(x = detectors$x, y = detectors$y), detector = "multi")
mask <- make.mask(nets, as.numeric(arguments[2]), as.numeric(arguments[3]), type = "trapbuffer")
occasions <- tapply(captures$occasion, captures$period, max)

fit_to <- function(rows, ...) {
  occasion <- ifelse(rows$fate == "dead", -rows$occasion, rows$occasion)
  place <- match(rows$detector, detectors$detector)
  table <- data.frame(rows$period, rows$individual, occasion, place)
  histories <- make.capthist(table, nets, noccasions = occasions)
  openCR.fit(histories, type = "JSSAsecrf", mask = mask, detectfn = "HHN", ncores = 1, ...)
}

seconds <- system.time(fit <- if (basename(arguments[1]) == "voles") {
  by_sex <- split(captures, captures$sex)
  # From its own starting values, the search runs off.
  start <- list(lambda0 = 0.2, sigma = 6, phi = 0.7, f = 0.2, superD = 100, move.a = 3)
  lapply(by_sex, fit_to, movementmodel = "BVN", kernelradius = 4, sparsekernel = FALSE,
         start = start)$F
} else {
  fit_to(captures)
})
cat("version", format(packageVersion("openCR")), "\n")
cat("seconds", sum(seconds[1:2]), "\n")
rates <- predict(fit)
for (pair in list(c("survival", "phi"), c("recruitment", "f"), c("sigma", "sigma"))) {
  cat(pair[1], unlist(rates[[pair[2]]][1, c("estimate", "SE.estimate")]), "\n")
}
