name: wandb
mode: offline # online needs a login and the network
project: hot
entity: null
