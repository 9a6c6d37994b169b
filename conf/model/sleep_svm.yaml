method: svm # leads the report and goes in the checkpoint; or lda
