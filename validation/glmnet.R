# Solve a folder that `regem export` made: Rscript glmnet.R FOLDER
library(glmnet)

root <- commandArgs(trailingOnly = TRUE)[1]
for (folder in list.dirs(file.path(root, "problems"), recursive = FALSE)) {
  read <- function(name, otherwise = NULL) {
    file <- file.path(folder, paste0(name, ".csv"))
    if (file.exists(file)) as.matrix(read.csv(file, header = FALSE)) else otherwise
  }
  A <- read("A")
  weights <- drop(read("sample_weight", rep(1, nrow(A))))
  answer <- file.path(root, "answers", paste0(basename(folder), ".csv"))
  # Decline a problem that glmnet refuses, or warns that it did not finish.
  tryCatch({
    fit <- glmnet(A, read("b"), weights = weights, lambda = read("lam")[1], thresh = 1e-14)
    write.csv(as.matrix(coef(fit)), answer)
  }, condition = function(why) {
    message(basename(folder), ": ", conditionMessage(why))
    writeLines("skip", answer)
  })
}
