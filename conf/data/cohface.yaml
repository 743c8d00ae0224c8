name: cohface
root: data/cohface
protocol: all  # or clean, natural
