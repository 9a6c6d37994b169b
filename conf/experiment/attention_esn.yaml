# @package _global_
defaults:
  - override /data: vigilance
  - override /model: esn
  - override /split: leave_run_out

study:
  _target_: earnet.experiments.attention_esn.AttentionEsn
  baselines: [lda, tree, forest, naive_bayes, knn, linear_svm, gaussian_svm]
  smoothings: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12] # windows

split:
  folds: 10
