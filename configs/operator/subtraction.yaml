_target_: sarcd.methods.operators.Subtraction
