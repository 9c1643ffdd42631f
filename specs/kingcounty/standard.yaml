# House prices in King County, Washington, with location as a thin plate spline. data/README.md describes the table.
data:
  path: ../../data/kingcounty/sales.parquet
  derive:
    log_area: log(sqft_living)
family: shash
response: log(price)
split:
  test: test
predictors:
  mu:
    # Where and when
    location: {smooth: [easting, northing], k: 200}
    waterfront: {linear: waterfront}
    outlook: {factor: view}
    area_nearby: {smooth: log(sqft_living15)}
    market: {smooth: days(date)}
    # Size
    floor_area: {smooth: log_area}
    plot: {smooth: log(sqft_lot)}
    share_below_ground: {linear: sqft_basement / sqft_living}
    storeys: {linear: floors}
    bedrooms: {linear: "min(bedrooms, 8)"}  # one house is recorded with 33
    bathrooms: {linear: bathrooms}
    # Quality
    vintage: {smooth: yr_built}
    renovated: {linear: yr_renovated > 0}
    condition: {factor: condition}
    build_quality: {smooth: grade, k: 6}
  sigma:
    floor_area: {smooth: log_area}
    vintage: {smooth: yr_built}
