name: mahnob_hci
root: data/mahnob_hci
sessions: emotion  # or all
lead: auto  # or EXG1, EXG2, EXG3, EXG3-EXG1, EXG2-EXG1, EXG3-EXG2
