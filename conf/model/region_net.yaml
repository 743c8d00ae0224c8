name: region_net
width: 48
