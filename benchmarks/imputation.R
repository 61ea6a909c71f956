# Pools the fits of benchmarks/imputation.py by mice. Each line of fits.txt has one table's estimates and covariance.
rows <- as.numeric(commandArgs(TRUE)[1])
size <- as.numeric(commandArgs(TRUE)[2])
fits <- as.matrix(read.table("fits.txt"))
for (j in seq_len(size)) {
  pooled <- mice::pool.scalar(fits[, j], fits[, size + (j - 1) * size + j], n = rows, k = size)
  cat(sprintf("%.12g", c(pooled$qbar, sqrt(pooled$t), pooled$df, pooled$fmi)), "\n")
}
