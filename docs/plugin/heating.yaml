data: gas.csv
split: {fraction: 0.25, seed: 1}
response: gas
family: logistic
predictors:
  mu:
    heating:
      linear: {degree_days: temp, width: 0.5}
