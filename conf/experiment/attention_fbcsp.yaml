# @package _global_
defaults:
  - override /data: flanker
  - override /model: fbcsp
  - override /split: holdout

study:
  _target_: earnet.experiments.attention_fbcsp.AttentionFbcsp
  baselines: [lda, raw_forest, raw_knn, raw_svm]
  few_shots: [4, 8, 16, 32, 64, 128] # training windows of each class
