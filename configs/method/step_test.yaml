# A baseline for series: each pixel's split in time with the largest t statistic.
name: step_test
_target_: sarcd.methods.step_test.StepTest
significance: 6.0 # the t statistic that the split must reach
min_change: 1.2 # dB; and its step
min_area: 0
