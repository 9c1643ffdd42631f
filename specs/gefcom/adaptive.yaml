# The same model, with each forecast corrected by the load up to the day before.
extends: nested.yaml
adapt: {delay: 24h}
