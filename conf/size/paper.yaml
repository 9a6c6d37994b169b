name: paper
grid_points: 10
