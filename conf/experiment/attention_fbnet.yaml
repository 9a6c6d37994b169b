# @package _global_
defaults:
  - override /data: flanker
  - override /model: fbnet
  - override /split: holdout

study:
  _target_: earnet.experiments.attention_fbnet.AttentionFbnet
  baselines: [lda]
  few_shots: []
