# SIMULATED daily load. README.md gives the truth that the fit should find.
data: {path: simulated_load.csv, time: date}
split: {test: date >= "2024-01-01"}
response: load
family: gaussian
predictors:
  mu:
    weekday: {factor: weekday(date)}
    cooling:  # which stations matter?
      smooth: {single_index: "temp_*", constraint: positive}
    heating:  # how long do buildings hold their heat?
      smooth: {exp_smooth: temp_city}
    price:  # which of the last five days' prices do people respond to?
      smooth: {single_index: {lags: price, from: 1d, to: 5d}, constraint: positive}
