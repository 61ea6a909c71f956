# The same raking as benchmarks/raking.py, by the survey package. It prints the estimates, their standard
# errors, and those with each validated row's residual divided by 1 - its leverage, which survey does not do.
suppressMessages(library(survey))
data <- read.csv("data.csv")
data$validated <- !is.na(data$gold)
data$log_odds <- qlogis(0.98 * data$y + 0.02 * mean(data$y))
data$predicted <- predict(lm(gold ~ w + z0 + y + log_odds, data), data)
first <- glm(y ~ predicted + z0, quasibinomial, data)
data[c("h1", "h2", "h3")] <- model.matrix(first) * (data$y - fitted(first))
design <- twophase(id = list(~1, ~1), subset = ~validated, data = data)
raked <- calibrate(design, ~ h1 + h2 + h3, phase = 2, calfun = "raking", epsilon = 1e-10)
fit <- svyglm(y ~ gold + z0, raked, family = quasibinomial)
own <- data[data$validated, ]
own$weight <- weights(raked)
x <- model.matrix(~ gold + z0, own)
mu <- plogis(drop(x %*% coef(fit)))
influence <- (x * (own$y - mu)) %*% solve(crossprod(x, x * own$weight * mu * (1 - mu)))
corrected <- apply(influence, 2, function(u) {
  on_auxiliaries <- lm(u ~ h1 + h2 + h3, own, weights = weight)
  total <- predict(on_auxiliaries, data)
  total[data$validated] <- total[data$validated] + own$weight * resid(on_auxiliaries) / (1 - hatvalues(on_auxiliaries))
  sqrt(nrow(data) * var(total))
})
cat(sprintf("%.10g", c(coef(fit), SE(fit), corrected)))
