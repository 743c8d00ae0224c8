name: mmse_hr
root: data/mmse_hr
labels: pressure  # or rate, the monitor's own
