method: svm # the headline and the checkpoint's; or lda
