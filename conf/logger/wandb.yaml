# Arguments of wandb.init
mode: offline # or online, disabled
project: earnet
entity: null
group: null
name: null
