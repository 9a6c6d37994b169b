# Of Weights & Biases: `offline`, `online` or `disabled`. Any other argument of `wandb.init` can be
# added.
mode: offline
# The W&B project.
project: earnet
# The W&B user or team.
entity: null
# null groups the jobs of a sweep.
group: null
# null names the run after its study, method, data and split.
name: null
# Also keep the checkpoints as an artifact. earnet warns if they hold stretches of EEG.
log_model: false
