# M2, with the daily temperature smoothed at the customary rate.
extends: m2.yaml
predictors:
  mu:
    temp_95:
      smooth: {exp_smooth: temp, fixed: 0.95}
