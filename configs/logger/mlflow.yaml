# Needs the extra "mlflow".
mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  tracking_uri: "sqlite:///{out}/mlflow.db"
  artifact_location: "{out}/mlflow"
  experiment_name: sarcd
