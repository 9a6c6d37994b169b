# @package _global_
# A job for each subject, with any experiment whose split stays within subjects.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.subjects: ${earnet.subjects:}
