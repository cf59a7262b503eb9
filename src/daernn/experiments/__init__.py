"""Training, tuning and studies. Hydra, MLflow, Optuna and Ray are used here and nowhere else."""

import os

# Both report usage by default, and read these variables when they are imported.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
