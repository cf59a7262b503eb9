# Every method that applies, on the data that the command line chooses.
name: compare
scenarios: [""]
methods: [daernn, daernn_paper, oracle, full, wernn, dalinear]
