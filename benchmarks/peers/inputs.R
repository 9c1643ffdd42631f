# The matrices that gamFactory's nested terms take; ?s_nest gives their layouts.

# Timestamps in UTC, as "2014-01-17 12:00:00" or with a T; any suffix is ignored.
utc <- function(text) as.POSIXct(sub("T", " ", text), format = "%Y-%m-%d %H:%M:%S", tz = "UTC")

columns_like <- function(table, pattern) as.matrix(table[grep(pattern, names(table))])

# An hourly series for daily rows: it is folded row by row into a block with a row for each day, as is
# the rate's design, an (intercept, gap) pair for each hour. `times` is each day's position in the series.
hourly_smooth_input <- function(weather, day_times) {
  hours <- as.numeric(utc(weather$time)) / 3600
  times <- findInterval(as.numeric(day_times) / 3600, hours)
  rows <- length(times)
  width <- ceiling(max(times) / rows)
  # The padding comes after the last position read, so it reaches no row.
  at <- pmin(seq_len(rows * width), max(times))
  fold <- function(values) matrix(values, nrow = rows, byrow = TRUE)
  gap <- c(0, diff(hours) - 1)
  input <- cbind(fold(weather$temp[at]), fold(rbind(1, gap[at])), times)
  colnames(input) <- c(rep("y", width), rep("x", 2 * width), "times")
  input
}

# A daily series as it stood on the previous row, for all rows but the first.
lagged_smooth_input <- function(values, days) {
  cbind(y = head(values, -1), x = 1, x = diff(days) - 1)
}

# The responses at the nearest training rows, never the row itself, and their squared distances.
neighbour_input <- function(places, response, train, neighbours) {
  known <- places[train, ]
  found <- FNN::get.knnx(known, places, k = neighbours + 1)
  # Places can share coordinates, so a training row need not be its own first neighbour.
  unwanted <- found$nn.index == ifelse(train, cumsum(train), 0)
  unwanted[rowSums(unwanted) == 0, neighbours + 1] <- TRUE
  kept <- function(values) matrix(t(values)[!t(unwanted)], ncol = neighbours, byrow = TRUE)
  input <- cbind(matrix(response[train][kept(found$nn.index)], ncol = neighbours), kept(found$nn.dist)^2)
  colnames(input) <- rep(c("y", "d1"), each = neighbours)
  input
}
