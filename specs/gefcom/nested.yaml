# Hourly load a day ahead, given the temperatures: learnt weights for 25 stations, and a learnt thermal inertia.
data:
  path: ../../data/gefcom2014/hourly.parquet
  time: time
  derive:
    hour_of_day: hour(time)
    day_type: if_else(holiday == 1, 7, weekday(time))  # a holiday counts as a Sunday
    mean_temp: >-
      mean(w1, w2, w3, w4, w5, w6, w7, w8, w9, w10, w11, w12, w13,
      w14, w15, w16, w17, w18, w19, w20, w21, w22, w23, w24, w25)
split:
  test: time > "2010-12-01"
response: load
family: student_t  # outages give heavy tails
predictors:
  mu:
    trend: {linear: days(time)}
    day: {factor: day_type}
    profile: {smooth: hour_of_day, basis: cyclic, period: [0, 24], k: 16, by: {factor: day_type >= 6}}
    season: {smooth: day_of_year(time), basis: cyclic, period: [0, 366], k: 15}
    seasonal_profile:
      tensor: [hour_of_day, day_of_year(time)]
      basis: cyclic
      period: [[0, 24], [0, 366]]
      k: [10, 6]
      interaction_only: true
    yesterday: {smooth: 'lag(load, "24h")'}
    yesterday_temperature: {smooth: 'lag(mean_temp, "24h")'}  # so that yesterday's weather is not carried over
    temperature:
      smooth: {single_index: "w*"}
    inertia:
      smooth: {exp_smooth: mean_temp}
  sigma:
    profile: {smooth: hour_of_day, basis: cyclic, period: [0, 24]}
    temperature: {smooth: mean_temp}
