# @package _global_
# Two moons and a rotated copy, after Courty et al., "Optimal transport for domain adaptation", section 6.1.
task: adaptation
res: null
data:
  name: moons
  angle: 50 # degrees
  points: 150 # in each moon of each domain
  test_points: 1000
  noise: 0.05
  even: false # true: evenly spaced along each moon, as in scikit-learn's make_moons
  repeats: 10
  svm: # the choices for cross-validation; a tie goes to the first
    C: [0.1, 1, 10, 100]
    gamma: [0.1, 1, 10]
