# Arguments of lightning.Trainer
accelerator: auto # CUDA if there is one, else the CPU
devices: 1
