# Fits each CSV file named on the command line, and prints its best time and the slope of x in the mean.
suppressMessages(library(TMB))
if (!file.exists(dynlib("laplace"))) invisible(compile("laplace.cpp", flags = "-O2"))
dyn.load(dynlib("laplace"))
for (path in commandArgs(TRUE)) {
  d <- read.csv(path)
  times <- replicate(3, system.time({
    start <- list(mean = c(0, 0, 0), precision = c(3, 0, 0), latent = c(0, 0, 0), x = d$w)
    model <- MakeADFun(list(y = d$y, z = d$z, w = d$w, error_sd = d$error_sd[1]), start, random = "x", DLL = "laplace", silent = TRUE)
    best <<- nlminb(model$par, model$fn, model$gr)
    sdreport(model)
  })[["elapsed"]])
  cat("RESULT", min(times), best$par[3], "\n")
}
