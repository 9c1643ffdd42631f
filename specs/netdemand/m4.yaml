# M3, with an index of regional wind. The paper profiles this index in an outer loop; here it is fitted jointly.
extends: m3.yaml
predictors:
  mu:
    wind_index:
      smooth: {single_index: "wind_?"}
