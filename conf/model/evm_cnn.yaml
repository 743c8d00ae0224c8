name: evm_cnn
seconds_per_image: 1
dropout: 0.6
