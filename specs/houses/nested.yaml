# London house prices by postcode, with the bandwidth of neighbouring prices learnt. `make houses` prepares the data.
data: ../../data/london/postcodes.parquet
split: {test: split == "test"}
response: log(price)
family: shash
predictors:
  mu:
    type: {factor: type}
    new: {factor: new}
    tenure: {factor: tenure}
    category: {factor: category}
    deprivation: {smooth: imd}
    tube: {smooth: sqrt(tube_km)}
    space: {smooth: [easting, northing], k: 400}
    neighbours:
      smooth: {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
  sigma:
    type: {factor: type}
    category: {factor: category}
    deprivation: {smooth: imd}
