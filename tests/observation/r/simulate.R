# Writes the files of this folder. All the data are simulated.
suppressMessages(library(secr))
set.seed(1)

found <- function(layout, stem) {
  capthist <- sim.capthist(layout, popn = list(D = 12, buffer = 60), detectfn = "HHN", seed = 2,
                           detectpar = list(lambda0 = 0.8, sigma = 20), noccasions = 3)
  covariates(capthist) <- data.frame(mass = sample(20:30, nrow(capthist), TRUE))
  write.captures(capthist, paste0(stem, "-capt.txt"), ndec = 6)
  write.traps(layout, paste0(stem, "-trap.txt"), ndec = 6)
  structure(capthist, seed = NULL, detectpar = NULL)
}

plots <- make.poly(list(data.frame(x = c(400, 400, 500, 500), y = c(400, 500, 500, 400)),
                        data.frame(x = c(520, 600, 560), y = c(400, 400, 520))))
usage(plots) <- matrix(c(1, 1, 0, 1, 1, 1), 2)
plots <- found(plots, "plots")
# write.traps leaves out the usage of polygons.
vertices <- read.table("plots-trap.txt")
vertices$usage <- c("101", "111")[vertices[[1]]]
write.table(vertices, "plots-trap.txt", quote = FALSE, row.names = FALSE, col.names = FALSE)

route <- make.transect(x = c(400, 500, 600), y = c(400, 480, 420), exclusive = TRUE)
route <- found(route, "route")

fixes <- data.frame(Session = 1, ID = rep(c("bob", "ann"), c(4, 3)), Occasion = 1,
                    X = round(rnorm(7, 450, 20), 1), Y = round(rnorm(7, 450, 20), 1))
write.table(fixes, "fixes.txt", quote = FALSE, row.names = FALSE, col.names = FALSE)
collars <- read.telemetry("fixes.txt", verify = FALSE)
save(plots, route, collars, file = "located.RData")
