# The method that the verdict is about and the checkpoint stores. Also `denoised`, `toeplitz`,
# `xdawn`, `reservoir` or `lda`.
method: auto
# How common the probabilities take the classes to be. `equal`, or as in `training`, where a rare
# class is seldom the label.
priors: equal
# xDAWN's spatial filters for each class.
filters: 2
# The size of the reservoir.
units: 32
