csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: "{out}"
  name: csv
  version: null # a new folder each time that the run resumes
