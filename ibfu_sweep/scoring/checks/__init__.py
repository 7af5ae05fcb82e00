"""Whether the observations contradict the noise that the study states.

A fit hides what is wrong with its noise: kappa and delta bend towards a wild value, and the noise
sd grows to cover the rest. So `trend` refits the simulator robustly, `regression` predicts each
departure from it by the others, and `diagnosis` asks which of the `noise` models does that best.
`misfit` looks at what a run itself leaves.
"""
