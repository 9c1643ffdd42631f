# Daily deaths in Chicago, by an index of the day's pollutants and the memories of two of them.
data:
  path: ../../data/chicago/chicago.csv
  time: time
  derive:
    # The published series are centred, so each is moved above zero before its root is taken.
    s: sqrt(so2median + 10)
    complete: not is_missing(pm10median + o3median + so2median)
    # A day that lacks any pollutant is a gap in both memories.
    p: if_else(complete, sqrt(pm10median + 39), missing)
    o: if_else(complete, sqrt(o3median + 26), missing)
response: death
family: poisson
predictors:
  mu:
    trend: {smooth: time, k: 200}
    pollution:
      smooth: {single_index: [p, o, s]}
    past_particles:
      smooth: {exp_smooth: p, rate: [gap], delay: 1}
    past_ozone:
      smooth: {exp_smooth: o, rate: [gap], delay: 1}
