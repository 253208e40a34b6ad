// The smolt-to-adult model for TMB, written the usual way, with its own sparse AR(1) densities.
#include <TMB.hpp>

template <class Type> Type correlation(Type free) { return Type(0.9999) * (Type(2) * invlogit(free) - Type(1)); }

template <class Type> Type objective_function<Type>::operator()() {
  using namespace density;
  DATA_IVECTOR(day);
  DATA_IVECTOR(year);
  DATA_VECTOR(smolts);
  DATA_VECTOR(adults);
  DATA_MATRIX(covariates);
  PARAMETER(mu);
  PARAMETER_VECTOR(beta);
  // Each holds the log sd and then the correlations. An effect that is left out has empty vectors.
  PARAMETER_VECTOR(of_day);
  PARAMETER_VECTOR(of_year);
  PARAMETER_VECTOR(of_day_year);
  PARAMETER_VECTOR(v);
  PARAMETER_VECTOR(w);
  PARAMETER_ARRAY(x);

  Type nll = 0;
  if (v.size()) nll += SCALE(AR1(correlation(of_day(1))), exp(of_day(0)))(v);
  if (w.size()) nll += SCALE(AR1(correlation(of_year(1))), exp(of_year(0)))(w);
  if (x.size()) {
    nll += SCALE(SEPARABLE(AR1(correlation(of_day_year(2))), AR1(correlation(of_day_year(1)))), exp(of_day_year(0)))(x);
  }
  vector<Type> fixed = covariates * beta;
  for (int i = 0; i < smolts.size(); i++) {
    Type logit = mu + fixed(year(i));
    if (v.size()) logit += v(day(i));
    if (w.size()) logit += w(year(i));
    if (x.size()) logit += x(day(i), year(i));
    nll -= dbinom_robust(adults(i), smolts(i), logit, true);
  }
  return nll;
}
