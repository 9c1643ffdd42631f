# Daily deaths in Chicago, by the temperature of the last two weeks and the pollution of the day.
data:
  path: ../../data/chicago/chicago.csv
  time: time
  derive:
    celsius: (tmpd - 32) / 1.8
    weekday: (floor(time) + 5) % 7 + 1  # Monday is 1
response: death
family: negative_binomial
predictors:
  mu:
    trend: {smooth: time, basis: cubic, k: 100}
    weekday: {factor: weekday}
    temperature:
      distributed_lag: {lags: celsius, from: 0, to: 14}
      k: [8, 6]
    ozone: {smooth: o3median}
    particles: {linear: pm10median}
