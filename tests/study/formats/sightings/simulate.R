# Writes every data file of this folder, all of it simulated. Run it here, with secr installed.
library(secr)
set.seed(1)
sighted <- function(markocc, detector, ...) {
  grid <- make.grid(5, 5, spacing = 30, detector = detector)
  markocc(grid) <- markocc
  made <- sim.resight(grid, popn = list(D = 8, buffer = 100), detectfn = "HHN", pID = 0.7,
                      detectpar = list(lambda0 = 0.4, sigma = 25), ...)
  attr(made, "seed") <- NULL
  made
}
write_counts <- function(counts, file) {
  write.table(cbind("S1", counts), file, quote = FALSE, row.names = FALSE, col.names = FALSE)
}

marked <- sighted(c(1, 1, 0, 0, 0), "count")
write.captures(marked, "captures.txt", header = FALSE)
write.traps(traps(marked), "traps.txt", header = FALSE)
write_counts(Tu(marked), "Tu.txt")
write_counts(Tm(marked), "Tm.txt")

binary <- sighted(c(1, 0, 0, 0), "proximity")
detector(traps(binary)) <- c("multi", rep("proximity", 3))
for (animal in seq_len(nrow(binary))) binary[animal, 1, cumsum(binary[animal, 1, ]) > 1] <- 0

listed <- sighted(c(0, 0, 0), "count", Nmark = 20)
pooled <- marked
Tu(pooled) <- sum(Tu(marked))
years <- MS.capthist(a = marked, b = sighted(c(1, 1, 0, 0, 0), "count"))
save(marked, binary, listed, pooled, years, file = "sightings.RData")

totals <- function(one) {
  marking <- markocc(traps(one)) == 1
  data.frame(animals = nrow(one), unseen = sum(apply(one, 1, sum) == 0),
             captures = sum(one[, marking, ]), read = sum(one[, !marking, ]),
             unmarked = sum(Tu(one)), unread = sum(Tm(one)),
             last_at_B2 = Tu(one)[rownames(traps(one)) == "B2", ncol(one)])
}
every <- list(marked = marked, binary = binary, listed = listed, b = years[[2]])
write.csv(do.call(rbind, lapply(every, totals)), "totals.csv")
