# House prices in Lucas County, Ohio, with location as a thin plate spline. README.md describes the data.
data:
  path: sales.parquet
  derive: {age: "max(year_sold - year_built, 0)"}
split: {fraction: 0.25, seed: 1}
response: log(price)
family: shash  # skewed, with heavy tails
predictors:
  mu:
    area: {smooth: log(living_area)}
    lot: {smooth: log(lot_size)}
    age: {smooth: sqrt(age)}
    sold: {factor: year_sold}
    baths: {linear: baths}
    wall: {factor: wall}
    garage: {factor: garage}
    space: {smooth: [easting, northing], k: 200}
  sigma:
    area: {smooth: log(living_area)}
    age: {smooth: sqrt(age)}
