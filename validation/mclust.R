# Answer a folder that `regem export FOLDER --model gaussian-mixture` made: Rscript mclust.R FOLDER
library(mclust)

root <- commandArgs(trailingOnly = TRUE)[1]
for (name in dir(file.path(root, "problems"))) {
  path <- function(where, what) file.path(root, where, name, paste0(what, ".csv"))
  read <- function(what) unname(as.matrix(read.csv(path("problems", what), header = FALSE)))
  X <- read("X")
  d <- ncol(X)
  K <- nrow(read("means"))
  if (d == 1) {  # mclust has other functions for one column
    writeLines("skip", file.path(root, "answers", paste0(name, ".csv")))
    next
  }
  sigma <- array(t(read("covariances")), c(d, d, K))
  variance <- list(cholsigma = array(apply(sigma, 3, chol), c(d, d, K)))
  start <- list(pro = c(read("weights")), mean = t(read("means")), variance = variance)
  new <- mstepVVV(X, estepVVV(X, start)$z)$parameters
  write.csv(new$pro, path("answers", "weights"))
  write.csv(t(new$mean), path("answers", "means"))
  write.csv(t(matrix(new$variance$sigma, d)), path("answers", "covariances"))
}
