# The paper's model, with each forecast corrected by the demand up to the day before.
extends: nested.yaml
adapt: {delay: 24h}
