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
  repeats: 10
