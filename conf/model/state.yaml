method: auto # leads the report and goes in the checkpoint; or tangent, course, lda, NAME_adapted
shrinkage: 0.002 # of each covariance, towards its mean variance
ridge: 0.5 # relative to the features' variance; a list is searched on training data
