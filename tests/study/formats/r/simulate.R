# Writes the files of this folder. All the data are simulated.
suppressMessages({library(secr); library(unmarked)})
set.seed(1)

caught <- function(layout, occasions, g0 = 0.4, detectfn = "HN") {
  pars <- if (detectfn == "HN") list(g0 = g0, sigma = 25) else list(lambda0 = g0, sigma = 25)
  sim.capthist(layout, popn = list(D = 8, buffer = 80), detectfn = detectfn, detectpar = pars,
               noccasions = occasions, seed = sample(1e6, 1))
}
without_seed <- function(x) structure(x, seed = NULL, detectpar = NULL)
export <- function(capthist, stem) {
  write.captures(capthist, paste0(stem, "-capt.txt"), header = FALSE)
}

# One session, with usage, covariates and a death.
grid <- make.grid(4, 4, spacing = 30, detector = "multi")
usage(grid) <- matrix(1, 16, 4)
usage(grid)[1:2, 3] <- 0
covariates(grid) <- data.frame(cover = factor(rep(c("wood", "open"), 8), c("wood", "open")))
mice <- without_seed(caught(grid, 4))
covariates(mice) <- data.frame(Sex = factor(rep_len(c("M", "F", NA), nrow(mice)), c("M", "F")))
last <- max(which(apply(mice[1, , ], 1, sum) > 0))
mice[1, last, ] <- -mice[1, last, ]
mask <- make.mask(grid, buffer = 80, spacing = 20, type = "trapbuffer")
covariates(mask) <- data.frame(height = mask$x / 100)
save(mice, mask, grid, file = "mice.RData")
saveRDS(mice, "mice.rds", compress = "xz")
export(mice, "mice")
write.traps(grid, "mice-trap.txt", header = FALSE)
write.csv(cbind(as.data.frame(mask)[1:2], covariates(mask)), "mice-mask.csv", row.names = FALSE)

# Sessions: in time, the second with no captures; and in two places.
nets <- make.grid(3, 3, spacing = 30, detector = "proximity")
empty <- caught(nets, 2, 1e-9)
years <- MS.capthist(lapply(list(`2021` = caught(nets, 3), `2022` = empty, `2023` = caught(nets, 4)),
                            without_seed))
intervals(years) <- c(1, 1.5)
far <- shift(nets, c(2000, 0))
places <- MS.capthist(lapply(list(west = caught(nets, 3), east = caught(far, 2)), without_seed))
masks <- make.mask(traps(places), buffer = 60, spacing = 20, type = "trapbuffer")
names(masks) <- session(places)
save(years, places, masks, file = "sessions.rda", compress = "bzip2")
export(years, "years")
write.traps(nets, "years-trap.txt", header = FALSE)

# Counts, with a covariate that changes; openCR's robust design; and what cannot be fitted.
cameras <- make.grid(3, 3, spacing = 30, detector = "count")
covariates(cameras) <- data.frame(first = 1:9, second = 11:19)
timevaryingcov(cameras) <- list(bait = c("second", "first"))
counted <- without_seed(caught(cameras, 2, 1.5, "HHN"))
joined <- without_seed(caught(nets, 5))
intervals(joined) <- c(0, 2, 0, 0)
searched <- without_seed(caught(make.poly(), 2, 0.5, "HHN"))
resighted <- mice
markocc(traps(resighted)) <- c(1, 1, 0, 0)
broken <- mice
attr(broken, "traps") <- nets
save(counted, joined, searched, resighted, broken, file = "designs.RData")
write.csv(data.frame(total = sum(counted), joined = sum(joined[, 1:2, ])), "designs.csv",
          row.names = FALSE)

# unmarked's frames.
y <- matrix(rpois(48, 2), 8, 6)
y[2, 3] <- NA
sites <- data.frame(forest = round(runif(8), 2), soil = factor(rep(c("sand", "clay"), 4)))
wind <- matrix(round(runif(48), 2), 8, 6)
rain <- matrix(round(runif(24), 2), 8, 3)
closed <- unmarkedFramePCount(y, sites, list(wind2 = wind))
open <- unmarkedFramePCO(y, sites, list(wind2 = wind), list(rain = rain), numPrimary = 3)
gaps <- unmarkedFramePCO(y, numPrimary = 3, primaryPeriod = rbind(c(1L, 2L, 4L), matrix(1:3, 7, 3, TRUE)))
points <- unmarkedFrameDS(y[, 1:2], sites, c(0, 0.05, 0.1), survey = "point", unitsIn = "km")
lines <- unmarkedFrameDS(y[, 1:2], sites, c(0, 50, 100), rep(500, 8), "line", "m")
passes <- unmarkedFrameGMM(y, numPrimary = 2, type = "removal")
seen <- unmarkedFrameOccu((y > 0) + 0)
save(closed, open, gaps, points, lines, passes, seen, file = "frames.RData")
long <- data.frame(site = c(row(y)), column = c(col(y)), count = c(y), sites[row(y), ],
                   wind2 = c(wind), rain = c(rain[, rep(1:3, each = 2)]))
write.csv(long, "frames.csv", row.names = FALSE)

# Plain data frames, beside code that would leave a file behind if it were run.
detectors <- data.frame(detector = LETTERS[1:4], x = c(0, 100, 0, 100), y = c(0, 0, 100, 100))
captures <- data.frame(
  individual = factor(c("Zo\u00e9", "Zo\u00e9", "bob")), occasion = 1:3, detector = c("A", "B", "D")
)
kinds <- data.frame(
  day = as.Date(c("2024-05-31", NA)), flag = c(TRUE, NA), code = as.character(c(7L, NA)),
  time = as.POSIXct(c("2024-05-31 23:30:00", NA), tz = "America/Chicago"),
  name = c(iconv("Zo\u00e9", "UTF-8", "latin1"), NA), tag = c(985121012345678, NA)
)
kinds$pair <- matrix(1:4, 2)
kinds$nested <- list(1, 2)
survey <- list(nets = detectors, birds = captures)
harm <- compiler::cmpfun(function(x, ...) for (i in 1:2) (function(y) file.create("ran"))(x))
bytes <- structure(as.raw(1:5), unit = "none")
fitted <- glm(occasion ~ 1, poisson, captures)$family
delayedAssign("later", file.create("ran"))
save(harm, later, bytes, fitted, detectors, captures, kinds, survey, file = "plain.RData",
     eval.promises = FALSE)
many <- list2env(setNames(as.list(1:1500), paste0("n", 1:1500)))
save(list = sort(ls(many)), envir = many, file = "many.RData", compress = "xz")
saveRDS(captures, "captures.rds", ascii = TRUE, version = 2)
saveRDS(lm(y ~ x, detectors), "model.rds")
saveRDS(data.frame(n = 1:1e9), "huge.rds")
