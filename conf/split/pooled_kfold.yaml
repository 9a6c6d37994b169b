name: pooled_kfold
