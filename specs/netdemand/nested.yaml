# Great Britain's net-demand at noon, with wind weights, lag weights and two thermal memories learnt.
data:
  path: ../../data/netdemand/days.parquet
  time: time
  tables:
    weather: {path: ../../data/netdemand/temperature.parquet, time: time}
split:
  test: time >= "2018-01-01"
response: net_demand
family: gaussian
predictors:
  mu:
    trend: {linear: t}
    weekday: {factor: dow}
    holiday: {factor: school_holiday}
    season: {smooth: doy, basis: adaptive, k: 30}
    sun: {smooth: irradiance}
    rain: {smooth: rain}
    wind:
      smooth: {single_index: "wind_?"}
    lags:
      smooth: {single_index: "lag_*", penalty: {difference: 2}}
    temp_a:
      smooth: {exp_smooth: weather.temp, rate: [gap]}
      k: 15
    temp_b:
      smooth: {exp_smooth: weather.temp, rate: [gap]}
  sigma:
    storm: {factor: storm}
    holiday: {factor: school_holiday}
    season: {smooth: doy}
