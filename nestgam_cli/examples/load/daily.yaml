# The same model for a daily job: fitted to the history, and corrected by each day's load as it comes.
extends: nested.yaml
data: {path: history.csv}
adapt: {delay: 1d}
