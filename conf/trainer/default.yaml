# `cpu`, `cuda`, or `auto` for CUDA if it works. Any other argument of Lightning's Trainer can be
# added, as in `+trainer.gradient_clip_val=1`.
accelerator: auto
# GPUs or CPU processes of this machine, among which DDP shares the batches of gradient training.
devices: 1
