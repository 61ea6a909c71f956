// The corrected model for TMB, which integrates the true covariate out by Laplace's approximation.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(z);
  DATA_VECTOR(w);
  DATA_SCALAR(error_sd);
  PARAMETER_VECTOR(mean);
  PARAMETER_VECTOR(precision);
  PARAMETER_VECTOR(latent);
  PARAMETER_VECTOR(x);
  Type loss = 0;
  for (int i = 0; i < y.size(); i++) {
    Type mu = invlogit(mean(0) + mean(1) * z(i) + mean(2) * x(i));
    Type phi = exp(precision(0) + precision(1) * z(i) + precision(2) * x(i));
    loss -= dbeta(y(i), mu * phi, (1 - mu) * phi, true) + dnorm(w(i), x(i), error_sd, true);
    loss -= dnorm(x(i), latent(0) + latent(1) * z(i), exp(latent(2)), true);
  }
  return loss;
}
