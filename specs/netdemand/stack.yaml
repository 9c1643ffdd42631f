# Weights for M1 to M4, each fitted to the days before 2017: they learn from 2017, and are tested on 2018.
data:
  path: ../../data/netdemand/days.parquet
  where: time >= "2017-01-01"
split:
  test: time >= "2018-01-01"
