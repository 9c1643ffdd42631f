# Half-hourly demand in Victoria a day ahead, given the temperature. data/README.md describes the table.
data:
  path: ../../data/victoria/halfhourly.parquet
  time: time
  derive:
    clock: minute(time) / 60 + hour(time)
    year_day: day_of_year(time)
    day_type: if_else(holiday > 0, 8, weekday(time))  # a holiday is an eighth day of the week
    resting: if_else(day_type > 5, 1, 0)
    shape_of_day: if_else(day_type > 6, "sunday", if_else(day_type > 5, "saturday", "working"))
    starts_rest: resting - lag(resting, "24h")  # −1 where work starts again
response: demand
split:
  test: year(time) >= 2014
predictors:
  mu:
    # The calendar
    growth: {linear: time}
    day_type: {factor: day_type}
    daily: {smooth: clock, by: shape_of_day, k: 20, basis: cyclic, period: [0, 24]}
    yearly: {smooth: year_day, k: 20, basis: cyclic, period: [0.5, 366.5]}
    daily_by_season:
      tensor: [clock, year_day]
      interaction_only: true
      k: [10, 6]
      basis: cyclic
      period: [[0, 24], [0.5, 366.5]]
    # Earlier demand. Yesterday's misleads when it was another kind of day.
    day_before: {smooth: 'lag(demand, "24h")', k: 6, basis: cubic}
    unlike_day_before: {smooth: clock, by: starts_rest, k: 12, basis: cyclic, period: [0, 24]}
    week_before: {linear: 'lag(demand, "7d")'}
    recent:
      linear: {exp_smooth: demand, delay: 24h}
    # The weather
    warmth: {smooth: temp, basis: cubic}
    warmth_by_hour:
      tensor: [temp, clock]
      interaction_only: true
      k: [5, 6]
      basis: [cubic, cyclic]
      period: [[0, 24]]
    warmth_day_before: {smooth: 'lag(temp, "24h")', k: 6, basis: cubic}
    short_memory:
      smooth: {exp_smooth: temp}
    long_memory:
      smooth: {exp_smooth: temp}
  sigma:
    daily: {smooth: clock, k: 8, basis: cyclic, period: [0, 24]}
    warmth: {smooth: temp, k: 6, basis: cubic}
