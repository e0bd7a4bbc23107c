_target_: sarcd.methods.classifiers.FuzzyCMeans
fuzziness: 2.0
